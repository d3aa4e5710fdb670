/** A part of a message that cannot be read as the document says. The text names the place, and is fit for the client. */
export class Mismatch {
  constructor(
    readonly text: string,
    /** 413 and 415 stand alone. Any number of 400s are reported together. */
    readonly status: 400 | 413 | 415 = 400,
  ) {}
}

/** A name that the sender chose, cut to a length that can be repeated to it and logged. */
export function shown(name: string, most = 60): string {
  return name.length > most ? `${name.slice(0, most).toWellFormed()}…` : name;
}
