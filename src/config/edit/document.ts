import { compile } from "toml/lib/compiler.js";
import { parse } from "toml/lib/parser.js";
import { meaningOf, Outline } from "./outline.ts";
import { splicesFor } from "./rewrite.ts";
import { SavedText } from "./saved-text.ts";
import { fingerprint, type Table } from "./values.ts";

/** A TOML file that can be changed in place: its encoding, line ends, comments and layout stay as they are. */
export class TomlDocument {
  readonly outline: Outline;
  readonly value: Table;
  readonly #saved: SavedText;

  /** The bytes must be valid TOML. */
  constructor(readonly bytes: Uint8Array) {
    this.#saved = new SavedText(bytes);
    this.outline = new Outline(this.#saved.text);
    this.value = meaningOf(this.outline.root) as Table;
  }

  /** The document that means `wanted`. It is read back, so a slip here throws rather than changes a policy. */
  meaning(wanted: Table): TomlDocument {
    const next = new TomlDocument(this.#saved.with(splicesFor(this.outline, wanted)));
    const { text } = next.outline;
    compile(parse(text, { maxDepth: 64 }), text);
    if (fingerprint(next.value) !== fingerprint(wanted)) throw new Error("the edit does not mean what was asked");
    return next;
  }
}
