const METHODS = ["get", "put", "post", "delete", "patch"];
const STAND_INS = {
  uuid: "3fa85f64-5717-4562-b3fc-2c963f66afa6",
  date: "2030-01-31",
  "date-time": "2030-01-31T12:00:00Z",
  boolean: true,
};

/**
 * Requests made from a document's own examples: one for each example of a JSON body, and one for each operation that
 * needs no body. A required parameter without an example gets a plain stand-in, and its operation is left out if the
 * stand-in does not fit its pattern.
 */
export function exampleRequests(document) {
  const resolve = (node) =>
    node?.$ref
      ? resolve(
          node.$ref
            .split("/")
            .slice(1)
            .reduce((parent, key) => parent[key], document),
        )
      : node;
  const examplesOf = (node) =>
    [node?.example, ...Object.values(node?.examples ?? {}).map((example) => resolve(example)?.value)].filter(
      (value) => value !== undefined,
    );
  const standIn = (node) => {
    const schema = resolve(node) ?? {};
    const inner = schema.items ?? (schema.oneOf ?? schema.anyOf)?.[0];
    const given = schema.example ?? schema.examples?.[0] ?? schema.default ?? schema.enum?.[0];
    return (
      given ??
      (inner && standIn(inner)) ??
      STAND_INS[schema.format] ??
      STAND_INS[schema.type] ??
      schema.minimum ??
      "1".repeat(schema.minLength || 1)
    );
  };
  const [{ url = "", variables } = {}] = document.servers ?? [];
  const base = url.replace(/\{(\w+)\}/g, (_, name) => variables[name].default).replace(/^\w+:\/\/[^/]*|\/$/g, "");

  return Object.entries(document.paths).flatMap(([template, item]) =>
    METHODS.filter((method) => item[method]).flatMap((method) => {
      const query = new URLSearchParams();
      const headers = {};
      let path = base + template;
      for (const parameter of [...(item.parameters ?? []), ...(item[method].parameters ?? [])].map(resolve)) {
        const value = examplesOf(parameter)[0] ?? (parameter.required ? standIn(parameter.schema) : undefined);
        if (value === undefined) continue;
        if (examplesOf(parameter).length === 0 && !new RegExp(resolve(parameter.schema)?.pattern ?? "").test(value))
          return [];
        if (parameter.in === "path") path = path.replace(`{${parameter.name}}`, encodeURIComponent(value));
        else if (parameter.in === "header") headers[parameter.name] = String(value);
        else for (const one of [value].flat()) query.append(parameter.name, one);
      }
      const request = { path: query.size > 0 ? `${path}?${query}` : path, method: method.toUpperCase(), headers };
      const body = method === "get" ? undefined : resolve(item[method].requestBody);
      return [
        ...(body?.required ? [] : [request]),
        ...examplesOf(body?.content?.["application/json"]).map((json) => ({ ...request, json })),
      ];
    }),
  );
}
