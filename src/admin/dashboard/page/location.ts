/** All that the page shows is named by the URL's fragment, such as `#/apis?q=orders`, so any view can be linked to. */

type Params = Readonly<Record<string, string | undefined>>;

export function current(): { path: string; params: URLSearchParams } {
  const [, path = "", query = ""] = /^#?([^?]*)\??(.*)$/s.exec(location.hash) ?? [];
  return { path: path || "/", params: new URLSearchParams(query) };
}

export function linkTo(path: string, params: Params = {}): string {
  const query = new URLSearchParams(Object.entries(params).filter((pair): pair is [string, string] => !!pair[1]));
  return query.size === 0 ? `#${path}` : `#${path}?${query}`;
}

/** The current view with some of its parameters changed. */
export function linkWith(changes: Params): string {
  const { path, params } = current();
  return linkTo(path, { ...Object.fromEntries(params), ...changes });
}
