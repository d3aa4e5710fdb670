export interface Bar {
  readonly name: string;
  readonly value: number;
}

const WIDTH = 720;
const LABELS = 90;
const ROW = 26;
const TOP = 44;

/** A horizontal bar chart in SVG, with Sluice's bars in colour. */
export function barChart(title: string, bars: readonly Bar[]): string {
  const scale = (WIDTH - LABELS - 60) / Math.max(...bars.map(({ value }) => value));
  const height = TOP + bars.length * ROW + 12;
  const rows = bars.map(({ name, value }, i) => {
    const y = TOP + i * ROW;
    const length = Math.round(value * scale);
    return `  <text x="${LABELS - 10}" y="${y + 14}" text-anchor="end">${name}</text>
  <rect x="${LABELS}" y="${y}" width="${length}" height="19" rx="2" fill="${name.startsWith("Sluice") ? "#0f7b8a" : "#9aa5b1"}"/>
  <text x="${LABELS + length + 6}" y="${y + 14}">${value.toFixed(1)}</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" font-family="sans-serif" font-size="13" fill="#1f2933">
  <title>${title}</title>
  <rect width="100%" height="100%" rx="6" fill="#fff"/>
  <text x="16" y="26" font-size="15" font-weight="bold">${title}</text>
${rows.join("\n")}
</svg>
`;
}
