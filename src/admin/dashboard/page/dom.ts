/** Elements are built from nodes and text only, never from markup, so what a client sent stays text. */

export type Child = Node | string | false | null | undefined | readonly Child[];
type Attributes = Readonly<Record<string, string | boolean | undefined>>;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodesOf(children));
  return element;
}

/**
 * Makes `parent` hold `children`, changing only what differs, so that focus, selection and scrolling survive a
 * refresh. Listeners are not carried over: what is refreshed this way acts through links.
 */
export function update(parent: Node, ...children: Child[]): void {
  const fresh = nodesOf(children);
  while (parent.childNodes.length > fresh.length) parent.lastChild?.remove();
  for (const [index, node] of fresh.entries()) {
    const old = parent.childNodes[index];
    if (old === undefined) parent.appendChild(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) patch(old, node);
  }
}

function patch(old: Node, fresh: Node): void {
  if (!(old instanceof Element && fresh instanceof Element)) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  update(old, ...fresh.childNodes);
}

function nodesOf(child: Child): Node[] {
  if (!child) return [];
  if (typeof child === "string") return [document.createTextNode(child)];
  return child instanceof Node ? [child] : child.flatMap(nodesOf);
}
