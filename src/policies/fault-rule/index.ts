import { type Body, bodyOf } from "../../http/body.ts";
import { toByteString } from "../../http/headers.ts";
import { typeOfFile } from "../../http/media-type.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { definePolicy, type LoadContext, type Place } from "../../policy/policy.ts";
import { isVariable, VARIABLE_NAMES, variableReader } from "../../policy/variables.ts";
import { dictionary, filePath, integer, list, type Options, optional, table, text } from "../../schema/options.ts";
import { nearest } from "../../schema/suggest.ts";
import { ExpressionError, parseCondition } from "./condition.ts";
import { type Bind, compileCondition } from "./evaluate.ts";
import { headerProblem } from "./headers.ts";
import { compilePage } from "./page.ts";
import { bodySyntax, compileTemplate, guessContentType, headerSyntax, parseTemplate } from "./template.ts";

const KEY = "fault_rule";

const schema = table(
  {
    when: optional(text({ description: "A condition in Apigee's language. Without one, the rule takes every fault." })),
    status: optional(integer({ minimum: 200, maximum: 599, description: "The status. Without one, the fault's own." })),
    headers: optional(
      dictionary(list(text(), {}), {
        description: "Headers to set; a list gives one line for each value. Values may hold `${variable}`.",
      }),
    ),
    body: optional(
      text({
        description: "The body. Each `${variable}` is escaped for the content type. Without one, the fault's own body.",
      }),
    ),
    body_file: optional(
      filePath({ description: "A file of up to 1 MiB in place of `body`. Its extension gives the content type." }),
    ),
  },
  { description: "Changes what the client sees of a refusal. The first rule that matches answers." },
);

type Render = (exchange: Exchange) => string;

interface HeaderLine {
  readonly key: string;
  readonly name: string;
  readonly render: Render;
}

/** Compiles the text at `key`, and reports its mistakes at their own positions. */
function compileAt<T>(context: LoadContext, key: Place["key"], compile: (bind: Bind<Exchange>) => T): T | undefined {
  const bind: Bind<Exchange> = (name, offset) => {
    if (!isVariable(name)) {
      const similar = nearest(name, VARIABLE_NAMES);
      const hint = similar ? `did you mean ${similar}?` : key === "when" ? `for text, write "${name}"` : undefined;
      context.warn(`there is no variable ${name}, so it is always null`, { key, offset, hint });
    }
    return variableReader(name);
  };
  try {
    return compile(bind);
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    context.error(error.message, { key, offset: error.offset });
    return undefined;
  }
}

function compileHeaders({ headers = {} }: Options<typeof schema>, context: LoadContext): HeaderLine[] {
  return Object.entries(headers).flatMap(([name, values]) =>
    values.flatMap((value, index) => {
      const key = name.toLowerCase();
      const place = values.length > 1 ? ["headers", name, index] : ["headers", name];
      const problem = headerProblem(name, value);
      if (problem) context.error(problem, { key: place });
      const render = compileAt(context, place, (bind) =>
        compileTemplate(parseTemplate(value), headerSyntax(key), bind),
      );
      return render ? [{ key, name, render }] : [];
    }),
  );
}

function compileBody(
  { body, body_file: file, headers = {} }: Options<typeof schema>,
  context: LoadContext,
): { type: string | undefined; render: (exchange: Exchange) => Body } | undefined {
  if (body === undefined && file === undefined) return undefined;
  const types = Object.entries(headers).flatMap(([name, values]) => (/^content-type$/i.test(name) ? values : []));
  if (types.length > 1) context.error("a body has one Content-Type", { key: "headers", hint: "remove the others" });
  if (file !== undefined) {
    if (body !== undefined)
      context.error("a rule has one body", { key: "body_file", hint: "remove body or body_file" });
    const type = types[0] ?? typeOfFile(file);
    try {
      return { type, render: compilePage(context.files, file, type) };
    } catch (error) {
      context.error((error as Error).message, { key: "body_file" });
      return undefined;
    }
  }
  return compileAt(context, "body", (bind) => {
    const template = parseTemplate(body ?? "");
    const type = types[0] ?? guessContentType(template);
    const render = compileTemplate(template, bodySyntax(type), bind);
    return { type: body === "" ? undefined : type, render: (exchange: Exchange) => bodyOf(render(exchange)) };
  });
}

/** `[[fault_rule]]`: replaces the status, headers or body of the faults that its condition picks. */
export const faultRule = definePolicy({
  key: KEY,
  schema,
  repeats: {},
  nearestFirst: true,
  build(options, context) {
    const { when, status } = options;
    const matches =
      when === undefined
        ? undefined
        : compileAt(context, "when", (bind) => compileCondition(parseCondition(when), bind));
    const lines = compileHeaders(options, context);
    const body = compileBody(options, context);

    return {
      reshape(exchange, fault) {
        if (matches && !matches(exchange)) return undefined;
        const reply = fault.toReply();
        const { headers } = reply;
        reply.status = status ?? fault.status;
        if (body) {
          reply.body = body.render(exchange);
          headers.delete("content-type");
          if (body.type) headers.append("Content-Type", toByteString(body.type));
        }
        for (const { key } of lines) headers.delete(key);
        for (const { name, render } of lines) headers.append(name, toByteString(render(exchange).trim()));
        return reply;
      },
    };
  },
});
