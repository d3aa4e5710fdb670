import { decodeText, EncodingError } from "../../config/read/text.ts";

/** Exports have licence comments before the declaration, so it is looked for anywhere near the start. */
const DECLARED = /<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)["']/;
const START = 4096;

function decodeAs(label: string, bytes: Uint8Array): string {
  try {
    return new TextDecoder(label as "utf-8", { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
  } catch (error) {
    const problem = error instanceof RangeError ? "is not known" : "is not what it is written in";
    throw new Error(`the encoding that it declares, ${label}, ${problem}: save the file as UTF-8`);
  }
}

/** An XML file's text. A byte-order mark comes first, then the encoding that it declares (XML 1.0 §4.3.3). */
export function decodeXml(bytes: Uint8Array): string {
  const start = Buffer.from(bytes.subarray(0, START)).toString("latin1");
  const label = start.startsWith("\xef\xbb\xbf") ? undefined : DECLARED.exec(start)?.[1];
  if (label !== undefined && !/^(?:utf-?(?:8|16)|(?:us-)?ascii)/i.test(label)) return decodeAs(label, bytes);
  try {
    return decodeText(bytes);
  } catch (error) {
    if (!(error instanceof EncodingError)) throw error;
    const line = error.before.split("\n").length;
    throw new Error(`line ${line}: ${error.message}: save the file as UTF-8, or declare its encoding in <?xml … ?>`);
  }
}
