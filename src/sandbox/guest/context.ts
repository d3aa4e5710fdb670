import { host } from "./host.ts";
import { Request } from "./messages.ts";
import type { Visit } from "./visit.ts";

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

export class Context {
  declare private readonly visit: Visit;

  constructor(visit: Visit) {
    this.visit = visit;
  }

  get config(): object {
    return config;
  }

  get env(): object {
    return env;
  }

  /** Made on first use, so that the host has nothing to keep for a plugin without state. */
  get state(): object {
    const visit = this.visit;
    if (visit.state === undefined) {
      host.keep(visit.id, visit);
      visit.state = {};
    } else if (visit.state === null) {
      throw new Error("ctx.state was lost, because the plugin was restarted during this request");
    }
    return visit.state;
  }

  set state(state: object) {
    const visit = this.visit;
    if (!visit.state) host.keep(visit.id, visit);
    visit.state = state ?? {};
  }

  get request(): Request {
    return new Request(this.visit);
  }

  get clientIp(): string {
    return host.clientIp(this.visit.id);
  }

  get api(): string {
    return host.api(this.visit.id);
  }

  get variable(): (name: string) => unknown {
    return (name) => host.variable(this.visit.id, name);
  }

  toJSON(): object {
    return { api: this.api, clientIp: this.clientIp, config, state: this.visit.state ?? {} };
  }
}
