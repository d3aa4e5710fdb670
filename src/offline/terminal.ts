const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export type Style = keyof typeof STYLES;

/** Gives one line of text fit for a terminal, in a style if there is one. */
export type Paint = (text: string, style?: Style) => string;

/** What a request, a reply or a plugin wrote must not be able to move the cursor or forge a line. */
export function painter(color: boolean): Paint {
  return (text, style) => {
    const plain = text.replace(/[\t\n]/g, " ").replace(/[\x00-\x1f\x7f-\x9f]/g, "\ufffd");
    return color && style ? `\x1b[${STYLES[style]}m${plain}\x1b[0m` : plain;
  };
}
