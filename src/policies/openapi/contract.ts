/** A document's operations, ready to check messages against. */
import { Content } from "./content.ts";
import { basePathOf, type Node, operationsOf } from "./document.ts";
import { Parameters, readParameter } from "./parameters.ts";
import { Paths } from "./paths.ts";
import { Schemas, type Unenforced } from "./schemas.ts";
import { Validators } from "./validators.ts";

export interface DeclaredReply {
  readonly headers: Parameters;
  readonly content: Content;
}

export interface Operation {
  readonly name: string;
  readonly parameters: Parameters;
  readonly content: Content;
  readonly requiresBody: boolean;
  /** By status, `2XX` and the like, or `DEFAULT`. Empty unless replies are checked. */
  readonly replies: ReadonlyMap<string, DeclaredReply>;
}

export interface Contract {
  readonly paths: Paths<Operation>;
  readonly basePath: string;
  /** Whether any operation asks for credentials. */
  readonly isSecured: boolean;
}

export interface ContractOptions {
  readonly basePath: string | undefined;
  readonly checksReplies: boolean;
  readonly forbidsReadOnly: boolean;
}

/** Throws a DocumentError. */
export function readContract(root: Node, options: ContractOptions, unenforced: Unenforced): Contract {
  const validators = new Validators();
  const is30 = !`${root.get("openapi").value}`.startsWith("3.1");
  const inbound = new Schemas(
    validators,
    { is30, mark: "readOnly", forbidsMarked: options.forbidsReadOnly },
    unenforced,
  );
  const outbound = new Schemas(validators, { is30, mark: "writeOnly", forbidsMarked: true }, unenforced);

  function readParameters(path: string, owners: readonly Node[]): Parameters {
    const nodes = owners.flatMap((owner) => owner.get("parameters").items()).map((node) => node.resolved());
    const parameters = nodes.map((node) => {
      const name = node.get("name").text();
      if (name === undefined) throw node.error("a parameter needs a name");
      const location = node.get("in").text() ?? "";
      if (location === "path" && !path.includes(`{${name}}`)) unenforced("a path parameter is not in its path", node);
      return readParameter(node, name, location, inbound);
    });
    return new Parameters(parameters);
  }

  function readReply(node: Node): DeclaredReply {
    const headers = node.get("headers").entries();
    return {
      headers: new Parameters(headers.map(([name, each]) => readParameter(each.resolved(), name, "header", outbound))),
      content: new Content(node.get("content"), outbound, unenforced),
    };
  }

  const paths = new Paths<Operation>();
  const basePath = options.basePath ?? basePathOf(root);
  const operations = operationsOf(root);
  if (operations.length === 0) throw root.get("paths").error("this document has no operation under paths");
  for (const { path, method, node, item } of operations) {
    if (/[?#]/.test(path)) unenforced('no request matches a path with "?" or "#"', item);
    const server = [node, item].find((owner) => owner.get("servers").items().length > 0);
    const body = node.get("requestBody").resolved();
    const replies = options.checksReplies ? node.get("responses").entries() : [];
    paths.add((options.basePath ?? basePathOf(server ?? root)) + path, method, {
      name: node.get("operationId").text() ?? `${method} ${path}`,
      parameters: readParameters(path, [item, node]),
      content: new Content(body.get("content"), inbound, unenforced),
      requiresBody: body.get("required").flag() ?? false,
      replies: new Map(
        replies
          .filter(([key]) => !key.startsWith("x-"))
          .map(([key, each]) => [key.toUpperCase(), readReply(each.resolved())]),
      ),
    });
  }
  const isSecured = operations.some(({ node }) => {
    const ways = (node.get("security").value === undefined ? root : node).get("security").items();
    return ways.length > 0 && ways.every((way) => way.entries().length > 0);
  });
  return { paths, basePath, isSecured };
}
