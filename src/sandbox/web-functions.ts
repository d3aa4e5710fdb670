/** The host's side of the guest's globals. None of them depends on a request. */
import { URL_PARTS } from "./protocol.ts";
import { asBytes, asChoice, asLongText, asText } from "./untrusted.ts";

/** The host cannot be stopped in the middle of a function, so none may take long. */
const LONGEST_QUERY = 2 ** 20;
const MOST_PARAMETERS = 10_000;

function partsOf(url: URL): string {
  return JSON.stringify(Object.fromEntries(URL_PARTS.map((part) => [part, url[part]])));
}

function decoderFor(label: unknown, options?: { fatal: boolean; ignoreBOM: boolean }): TextDecoder {
  return new TextDecoder(asText(label, "the encoding") as Bun.Encoding, options);
}

export const WEB_FUNCTIONS = {
  encodeText: (text: unknown) => asBytes(text, "the text"),
  decodeText: (bytes: unknown, label: unknown, fatal: unknown, ignoreBom: unknown) =>
    decoderFor(label, { fatal: fatal === true, ignoreBOM: ignoreBom === true }).decode(asBytes(bytes, "the bytes")),
  encodingName: (label: unknown) => decoderFor(label).encoding,
  atob: (text: unknown) => atob(asLongText(text, "the text")),
  btoa: (text: unknown) => btoa(asLongText(text, "the text")),

  parseUrl(text: unknown, base: unknown) {
    const url = URL.parse(asText(text, "the URL"), base === undefined ? undefined : asText(base, "the base URL"));
    return url && partsOf(url);
  },
  changeUrl(text: unknown, part: unknown, value: unknown) {
    const url = new URL(asText(text, "the URL"));
    Reflect.set(url, asChoice(part, "the part", URL_PARTS), asText(value, "a part of a URL"));
    return partsOf(url);
  },
  parseQuery(text: unknown) {
    const query = asText(text, "the query", LONGEST_QUERY);
    const written = query.split("&").filter(Boolean);
    if (written.length > MOST_PARAMETERS) throw new RangeError(`the query has more than ${MOST_PARAMETERS} parameters`);
    return JSON.stringify([...new URLSearchParams(`?${query}`)].map((pair, index) => [...pair, written[index]]));
  },
  encodeParameter: (name: unknown, value: unknown) =>
    new URLSearchParams([[asText(name, "a name", LONGEST_QUERY), asText(value, "a value", LONGEST_QUERY)]]).toString(),
};
