/** What JavaScript lets pass in silence. Scripts have come to rely on some of it, so it is logged and works as before. */
import { host } from "./host.ts";

/** The language and libraries ask these of any object. */
const PROBED = ["then", "toJSON", "length", "$$typeof"];

export function isProbe(name: PropertyKey): name is symbol {
  return typeof name !== "string" || name in Object.prototype || PROBED.includes(name);
}

function assign(receiver: object, name: PropertyKey, value: unknown): true {
  Object.defineProperty(receiver, name, { value, writable: true, enumerable: true, configurable: true });
  return true;
}

/**
 * Logs the use of a member that `prototype` lacks. A proxy at the end of its chain hears only of those, so it costs the
 * real members nothing. `fields` are set on each object, and `tolerated` may be read.
 */
export function watchMembers(
  prototype: object,
  subject: string,
  fields: PropertyKey[],
  tolerated: string[] = [],
): void {
  const members = (): string => Object.getOwnPropertyNames(prototype).join(" ");
  const watcher = new Proxy(
    {},
    {
      get(target, name, receiver) {
        if (!isProbe(name) && !tolerated.includes(name)) host.unknownMember(subject, name, members());
        return Reflect.get(target, name, receiver);
      },
      set(_, name, value, receiver) {
        if (typeof name === "string") host.unknownMember(subject, name, members());
        return assign(receiver, name, value);
      },
    },
  );
  for (const field of fields) Object.defineProperty(prototype, field, { writable: true });
  // What it inherits moves into it, since two prototypes that share a parent need a watcher each.
  const parent = Object.getPrototypeOf(prototype);
  if (parent !== Object.prototype) {
    const { getOwnPropertyDescriptors: descriptorsOf } = Object;
    Object.defineProperties(prototype, { ...descriptorsOf(parent), ...descriptorsOf(prototype) });
  }
  Object.setPrototypeOf(prototype, watcher);
}

/** Getters whose names a script may already use for values of its own. */
export function tolerateAssignment(prototype: object, subject: string, names: string[]): void {
  for (const name of names) {
    Object.defineProperty(prototype, name, {
      set(value) {
        host.mistake(`${subject}.${name} is the gateway's, and assigning it changes nothing: keep values in ctx.state`);
        assign(this, name, value);
      },
    });
  }
}

/** Logs each key of `options` that is not `known`. */
export function checkKeys(options: object, subject: string, known: string[], tolerated: string[] = []): void {
  for (const key of Object.keys(options)) {
    if (!known.includes(key) && !tolerated.includes(key)) host.unknownKey(subject, key, known.join(" "));
  }
}
