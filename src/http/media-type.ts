/** Where the runtime's table has source code in mind, and a web server's has not. */
const SERVED_AS = new Map([["ts", "video/mp2t"]]);

/** The `Content-Type` for a file of this name. Text is taken to be UTF-8. */
export function typeOfFile(name: string): string {
  const extension = /\.(\w+)$/.exec(name)?.[1]?.toLowerCase() ?? "";
  return SERVED_AS.get(extension) ?? Bun.file(`file.${extension}`).type.replace(";charset", "; charset");
}
