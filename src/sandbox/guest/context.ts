import type { CallId } from "../protocol.ts";
import { messageOf, stackOf } from "./errors.ts";
import { host } from "./host.ts";
import { library } from "./library.ts";
import { Request } from "./messages.ts";
import { tolerateAssignment, watchMembers } from "./mistakes.ts";
import { VISIT, type Visit } from "./visit.ts";

let config: object;
let env: object;

/** Every request sees the same `config`, so none may change it. */
export function configure(configJson: string, envJson: string): void {
  config = JSON.parse(configJson, (_, value) => Object.freeze(value));
  env = new Proxy(Object.freeze(JSON.parse(envJson)), {
    get(granted, name) {
      if (typeof name === "string" && !(name in granted)) host.missingEnv(name);
      return granted[name];
    },
  });
}

function waitUntil(id: CallId, promise: unknown): void {
  if (typeof (promise as PromiseLike<unknown> | null)?.then !== "function") {
    throw new TypeError("ctx.waitUntil takes a promise: call the async function, and pass what it returns");
  }
  host.beginErrand(id);
  Promise.resolve(promise).then(
    () => host.endErrand(id),
    (error) => host.endErrand(id, messageOf(error), stackOf(error)),
  );
}

export abstract class Context implements Visit {
  declare $call: Visit["$call"];
  declare $state: Visit["$state"];

  get config(): object {
    return config;
  }

  get env(): object {
    return env;
  }

  /** Made on first use, so that the host has nothing to keep for a plugin without state. */
  get state(): object {
    if (this.$state === undefined) {
      host.keep(this.$call, this);
      this.$state = {};
    } else if (this.$state === null) {
      throw new Error("ctx.state was lost, because the plugin was restarted during this request");
    }
    return this.$state;
  }

  set state(state: object) {
    if (!this.$state) host.keep(this.$call, this);
    this.$state = state ?? {};
  }

  get request(): Request {
    return Object.assign(Object.create(Request.prototype), { [VISIT]: this });
  }

  get clientIp(): string {
    return host.clientIp(this.$call);
  }

  get api(): string {
    return host.api(this.$call);
  }

  get consumer(): string | null {
    return host.consumer(this.$call);
  }

  get claims(): object | null {
    return JSON.parse(host.claims(this.$call));
  }

  get store(): object {
    return library("store").store;
  }

  get waitUntil(): (promise: unknown) => void {
    return (promise) => waitUntil(this.$call, promise);
  }

  get log(): (fields: unknown) => void {
    return (fields) => host.addLogFields(this.$call, JSON.stringify(fields));
  }

  get variable(): (name: string) => unknown {
    return (name) => host.variable(this.$call, name);
  }

  toJSON(): object {
    return { api: this.api, clientIp: this.clientIp, config, state: this.$state ?? {} };
  }
}

tolerateAssignment(Context.prototype, "ctx", ["consumer", "claims", "store", "waitUntil", "log"]);
watchMembers(Context.prototype, "ctx", ["$call", "$state", "$query"]);
