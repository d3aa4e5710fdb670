/** Each series of a Prometheus reply, as it is spelled, with its value. A series that is there twice is an error. */
export function parseMetrics(text) {
  const metrics = {};
  for (const [, series, value] of text.matchAll(/^([^#].*) (\S+)$/gm)) {
    if (series in metrics) throw new Error(`${series} is there twice`);
    metrics[series] = Number(value);
  }
  return metrics;
}

/** The sum of a metric's series, or of those whose labels hold `labels`. */
export function sumOf(metrics, name, labels = "") {
  return Object.entries(metrics)
    .filter(([series]) => series.startsWith(`${name}{`) && series.includes(labels))
    .reduce((sum, [, value]) => sum + value, 0);
}

/** As much of an API as the metrics read. */
export function anApi(name, fields = {}) {
  return { key: name, name, endpoint: { file: "policies/shop.toml" }, upstream: { members: [] }, plan: {}, ...fields };
}

/** As much of a finished exchange as the metrics read. */
export function anExchange(api, { target = "/", ...fields } = {}) {
  const request = { id: "1", method: "GET", host: "shop.test", target };
  const site = { redact: (text) => text };
  const services = { clock: { date: () => fields.endedAt ?? 2 } };
  return { site, services, api, request, clientIp: "10.0.0.1", status: 200, startedAt: 1, durationMs: 1, ...fields };
}
