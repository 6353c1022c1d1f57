import { expect, test } from "vitest";
import { foldPath } from "../../src/paths/path.ts";
import { paramsOf, parseRoutePath, parseTemplate } from "../../src/paths/pattern.ts";
import { RouteTree } from "../../src/paths/tree.ts";
import { seeded } from "../support/random.js";

test("letter case, escapes, slashes and ;params make no difference to the folded path", () => {
  const random = seeded(1);
  const disguise = (letter) => random.pick([letter, letter.toUpperCase(), `%${letter.charCodeAt(0).toString(16)}`]);
  for (let run = 0; run < 500; run++) {
    const names = random.list(4, () => random.pick(["admin", "v1", "a-b", "x.json"]));
    const spelled = names.map(
      (name) => random.pick(["/", "//", "/./"]) + [...name].map(disguise).join("") + random.pick(["", ";a=1"]),
    );
    expect(foldPath(spelled.join("") + random.pick(["", "/"])).map(({ folded }) => folded)).toEqual(names);
  }
});

test("the tree finds exactly the routes that a scan of them all would", () => {
  const random = seeded(2);
  const paths = Array.from(
    { length: 60 },
    () => `/${[...random.list(3, () => random.pick(["a", "b", ":p"])), ...random.list(1, () => "*")].join("/")}`,
  );
  const tree = new RouteTree();
  for (const [rank, path] of paths.entries()) tree.add({ rank, pattern: parseRoutePath(path) });
  const patterns = paths.map(
    (path) => new RegExp(`^${path.replace(/^\/$/, "").replace("/*", "(/.*)?").replaceAll(":p", "[^/]+")}$`),
  );
  for (let run = 0; run < 300; run++) {
    const path = random.list(4, () => random.pick(["/a", "/b", "/c"])).join("");
    expect(tree.matching(foldPath(path)).map(({ rank }) => rank)).toEqual(
      patterns.flatMap((pattern, rank) => (pattern.test(path) ? rank : [])),
    );
  }
});

test("a template's parameters keep their exact spelling", () => {
  const params = paramsOf(parseTemplate("/{from}...{to}/{name}.json"), foldPath("/Main...D%C3%A9v/A.b.JSON"));
  expect(Object.fromEntries(params)).toEqual({ from: "Main", to: "Dév", name: "A.b" });
});

test.each(["a", "/a/*/b", "/a*", "/a?b", "/{id}", "/a/../b", "/:", "/:id{\\d+}"])("%s is not a route path", (path) => {
  expect(parseRoutePath(path)).toBeUndefined();
});
