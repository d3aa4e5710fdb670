/** JSON Schemas, checked when they are added and compiled when they are first used. */
import { Ajv2020, type ErrorObject, type Options, type ValidateFunction } from "ajv/dist/2020.js";
import { RE2JS } from "re2js";
import { FORMATS } from "./formats.ts";
import { Mismatch, shown } from "./mismatch.ts";

export type Schema = boolean | Record<string, unknown>;

/** Finding every error takes time that grows with the square of their number, so a larger value gets the first only. */
const LARGEST_FOR_EVERY_ERROR = 16 * 1024;
export const MOST_PROBLEMS = 10;

/** Alternatives that refer to themselves can take exponential time, so each schema that is entered counts. */
const STEPS_AT_LEAST = 50_000;
const STEPS_PER_BYTE = 8;
const TOO_COMPLEX = Symbol("too complex");
let stepsLeft = 0;

function step(): boolean {
  if (--stepsLeft < 0) throw TOO_COMPLEX;
  return true;
}

function canonical(value: unknown): string {
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  const entries = Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${canonical(item)}`);
  return `{${entries.sort()}}`;
}

/** Ajv's own compares every pair. */
function areUnique(wanted: boolean, items: readonly unknown[]): boolean {
  return !wanted || items.length < 2 || new Set(items.map(canonical)).size === items.length;
}

function describe({ instancePath, keyword, params, message }: ErrorObject, place: string): string {
  const at = place + shown(instancePath, 120);
  const extra = params.additionalProperty ?? params.unevaluatedProperty;
  if (keyword === "required") return `${at}/${params.missingProperty} is required`;
  if (extra !== undefined) return `${at}/${shown(extra)} is not allowed`;
  if (keyword === "false schema") return `${at} is not allowed`;
  if (keyword === "uniqueItems") return `${at} must not have duplicate items`;
  if (keyword === "enum")
    return `${at} must be one of ${shown(JSON.stringify(params.allowedValues).slice(1, -1), 120)}`;
  return `${at} ${shown(message ?? "is not valid", 160).replace("NOT", "not")}`;
}

let metaValidator: Ajv2020 | undefined;

/** Why `schema` is not a JSON Schema, if it is not. */
export function flawOf(schema: Schema): { path: string[]; message: string } | undefined {
  metaValidator ??= new Ajv2020({ validateFormats: false, strict: false, code: { optimize: false } });
  if (metaValidator.validateSchema(schema)) return undefined;
  const { instancePath = "", message = "", params } = metaValidator.errors?.[0] ?? {};
  const allowed = params?.allowedValues ? ` (${params.allowedValues.join(", ")})` : "";
  return { path: instancePath.split("/").slice(1), message: message + allowed };
}

/** The schemas of one document. They refer to each other by name. */
export class Validators {
  private readonly schemas = new Map<string, Schema>();
  private readonly patterns = new Map<string, RE2JS>();
  /** One that stops at the first error, and one that does not. */
  private readonly engines = new Map<boolean, Ajv2020>();

  add(name: string, schema: Schema): void {
    this.schemas.set(name, typeof schema === "boolean" ? schema : { step: true, ...schema });
  }

  /** Throws if the linear-time engine cannot run it. */
  pattern(source: string): RE2JS {
    return this.patterns.getOrInsertComputed(source, () =>
      RE2JS.compile(RE2JS.translateRegExp(source), RE2JS.LOOKBEHINDS),
    );
  }

  validator(name: string): Validator {
    return new Validator((allErrors) => this.engine(allErrors).getSchema(name) as ValidateFunction);
  }

  private engine(allErrors: boolean): Ajv2020 {
    return this.engines.getOrInsertComputed(allErrors, () => {
      const regExp = (source: string) => {
        const regex = this.pattern(source);
        return { test: (text: string) => regex.test(text), toString: () => source };
      };
      const options: Options = {
        allErrors,
        strict: false,
        strictNumbers: true,
        ownProperties: true,
        multipleOfPrecision: 6,
        meta: false,
        validateSchema: false,
        inlineRefs: false,
        logger: false,
        formats: FORMATS,
        code: { regExp: Object.assign(regExp, { code: "re2js" }), optimize: false },
      };
      const engine = new Ajv2020(options)
        .removeKeyword("uniqueItems")
        .addKeyword({ keyword: "uniqueItems", type: "array", errors: false, validate: areUnique })
        .addKeyword({ keyword: "step", before: "$ref", schema: false, errors: false, valid: true, validate: step });
      for (const [name, schema] of this.schemas) engine.addSchema(schema, name);
      return engine;
    });
  }
}

export class Validator {
  private quick: ValidateFunction | undefined = undefined;

  constructor(private readonly compile: (allErrors: boolean) => ValidateFunction) {}

  /** What is wrong with `value`, which was read from `size` bytes at `place`. Throws a Mismatch if it cannot tell. */
  problems(value: unknown, size: number, place: string): string[] | undefined {
    this.quick ??= this.compile(false);
    let errors = this.run(this.quick, value, size, place);
    if (errors === undefined) return undefined;
    if (size <= LARGEST_FOR_EVERY_ERROR) errors = this.run(this.compile(true), value, size, place) ?? errors;
    const telling = errors.filter(({ keyword }) => keyword !== "if").slice(0, 4 * MOST_PROBLEMS);
    return [...new Set(telling.map((error) => describe(error, place)))];
  }

  private run(validate: ValidateFunction, value: unknown, size: number, place: string): ErrorObject[] | undefined {
    stepsLeft = STEPS_AT_LEAST + STEPS_PER_BYTE * size;
    try {
      if (validate(value)) return undefined;
    } catch (error) {
      throw error === TOO_COMPLEX ? new Mismatch(`${place} takes too long to check`) : error;
    }
    const { errors } = validate;
    validate.errors = null;
    return errors ?? [];
  }
}
