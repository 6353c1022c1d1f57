import { randomBytes } from "node:crypto";
import { mkdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { runServer } from "verdaccio";
import { expect, test } from "vitest";
import { run } from "../support/command.js";
import { scratch } from "../support/gateway.js";
import { sameThroughGateway } from "./compare.js";

async function serve() {
  const folder = scratch();
  const server = await runServer({
    self_path: join(folder, "config.yaml"),
    storage: join(folder, "storage"),
    auth: { htpasswd: { file: join(folder, "htpasswd") } },
    uplinks: {},
    packages: { "**": { access: "$all", publish: "$authenticated" } },
    web: { enable: false },
    log: { type: "stdout", level: "fatal" },
  });
  return server.listeners("request")[0];
}

async function drive(url) {
  const home = scratch();
  const [library, app] = [join(home, "library"), join(home, "app")];
  for (const [folder, name] of [
    [library, "@shop/teapot"],
    [app, "app"],
  ]) {
    mkdirSync(folder);
    writeFileSync(join(folder, "package.json"), JSON.stringify({ name, version: "1.0.0" }));
  }
  // Past the default maxBody, which is only observed.
  writeFileSync(join(library, "data.bin"), randomBytes(1_200_000));
  // None of the machine's own npm settings may apply, so that nothing leaves loopback.
  const inherited = Object.keys(process.env).filter((name) => /^npm_|_proxy$/i.test(name));
  const env = { ...Object.fromEntries(inherited.map((name) => [name, undefined])), HOME: home };
  const options = [
    "--json",
    `--registry=${url}`,
    `--globalconfig=${home}/none`,
    "--no-audit",
    "--no-fund",
    "--no-update-notifier",
    "--fetch-retries=0",
    "--replace-registry-host=never",
  ];
  const npm = async (cwd, token, ...args) => {
    writeFileSync(join(home, ".npmrc"), `${url.slice("http:".length)}/:_authToken=${token}`);
    const { code, stdout } = await run("npm", [...args, ...options], { cwd, env });
    const { error, username } = JSON.parse(stdout).error
      ? JSON.parse(stdout)
      : { username: args[0] === "whoami" ? JSON.parse(stdout) : undefined };
    return code === 0 ? (username ?? "ok") : { code: error.code, summary: error.summary };
  };
  const user = {
    method: "PUT",
    headers: { "content-type": "application/json" },
    body: '{"name":"user-1","password":"a-password-1"}',
  };
  const { token } = await (await fetch(`${url}/-/user/org.couchdb.user:user-1`, user)).json();
  return {
    whoami: await npm(app, token, "whoami"),
    stranger: await npm(library, "no-such-token", "publish"),
    published: await npm(library, token, "publish"),
    again: await npm(library, token, "publish", "--force"),
    installed: await npm(app, token, "install", "@shop/teapot"),
    size: statSync(join(app, "node_modules/@shop/teapot/data.bin")).size,
    missing: await npm(app, token, "view", "no-such-package"),
  };
}

test("npm publishes to Verdaccio and installs from it, with its download links turned to the gateway", {
  timeout: 180_000,
}, async () => {
  const edit = (source) =>
    source.replace("origin: env.ORIGIN_URL", "origin: { url: env.ORIGIN_URL, rewriteUrls: true }");
  expect(await sameThroughGateway({ serve, drive, edit })).toMatchObject({
    whoami: "user-1",
    stranger: { code: "E401" },
    published: "ok",
    again: { code: "E409" },
    installed: "ok",
    size: 1_200_000,
    missing: { code: "E404" },
  });
});
