/**
 * The path of a program that some tests need, or null, for `describe.skipIf`. A skip is announced, and under
 * SLUICE_NO_SKIP, which CI sets, it is a failure.
 */
export function findTool(name) {
  const found = Bun.which(name, { PATH: `${process.env.PATH}:/usr/sbin` });
  if (found) return found;
  if (process.env.SLUICE_NO_SKIP) throw new Error(`${name} is not installed, and SLUICE_NO_SKIP is set`);
  console.warn(`Skipping the tests that need ${name}: it is not installed.`);
  return null;
}
