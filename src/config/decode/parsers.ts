/** Values of a policy file's own keys that have a syntax. Each parser throws an Error that shows the fix. */
import { parseMethod } from "../../schema/method.ts";
import { parseSize } from "../../schema/units.ts";

export function parseToken(token: string): string {
  if (/^[!-~]+$/.test(token.trim())) return token.trim();
  throw new Error("a token travels in a header: write one or more ASCII characters, without spaces");
}

export function parseLogTarget(target: string): string {
  if (/^(?:|stderr|none|false|true|on)$/i.test(target.trim()))
    throw new Error('write "stdout", "off" or the path of a file');
  return /^(?:stdout|off)$/i.test(target.trim()) ? target.trim().toLowerCase() : target;
}

export function parseApiMethod(written: string): string {
  return parseMethod(written, 'write a list like ["GET", "POST"], or remove the key for all');
}

export function parseBodyMemory(written: string | number): number {
  const bytes = parseSize(written);
  if (bytes < 2 ** 20) throw new Error('this must be at least "1MiB", or hardly a body could pass');
  return bytes;
}

export function parseServerName(written: string): string {
  if (/^[\w-]+(?:\.[\w-]+)*\.?$/.test(written.trim())) return written.trim().toLowerCase().replace(/\.$/, "");
  throw new Error(`"${written}" is not a name: write it like "api.example.com", without a scheme or a port`);
}
