import type { Context } from "hono";
import { Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { AdminCall } from "../admin-client/client.ts";
import { requestIdIn } from "../cli/journal/commands.ts";
import { isString } from "../util/json.ts";
import { onlyOperator, strictHeaders } from "./access.ts";
import type { Fields } from "./actions.ts";
import { ACTIONS } from "./actions.ts";
import { assetNamed } from "./assets.ts";
import { Gateway, Trouble, troubleOf } from "./error.ts";
import { account, accounts } from "./pages/accounts.ts";
import { changes } from "./pages/changes.ts";
import { errorGroup, errors } from "./pages/errors.ts";
import { goingLive } from "./pages/going-live.ts";
import { confirmation } from "./pages/keys.ts";
import { overview } from "./pages/overview.ts";
import { request, requests } from "./pages/request.ts";
import { keySchema } from "./records.ts";
import { Submissions } from "./submissions.ts";
import type { Page, View } from "./view.ts";
import { href } from "./view.ts";
import { layout } from "./views/layout.ts";
import { empty, trouble } from "./views/parts.ts";

const MAX_FORM_BYTES = 64 * 1024;

export interface ConsoleOptions {
  admin: AdminCall;
  /** The gateway's, to show. */
  host: string;
  secret: string;
  port: number;
}

async function fieldsIn(c: Context): Promise<Fields> {
  const entries = Object.entries(await c.req.parseBody());
  return Object.fromEntries(entries.flatMap(([name, value]) => (isString(value) ? [[name, value]] : [])));
}

export function createConsole({ admin, host, secret, port }: ConsoleOptions): Hono {
  const gateway = new Gateway(admin);
  const submissions = new Submissions();
  const root = `/${secret}`;

  async function show(c: Context, make: (view: View) => Page | Promise<Page>): Promise<Response> {
    const query = c.req.query();
    const frame = {
      root,
      host,
      path: c.req.path.slice(root.length) || "/",
      notice: submissions.takeNotice(query.done),
    };
    const me = await gateway.me();
    if (me instanceof Trouble)
      return c.html(layout(frame, { title: "The gateway does not answer", body: trouble(me) }), 502);
    const page = await make({ ...frame, gateway, me, query });
    return c.html(layout({ ...frame, me }, page), page.isMissing ? 404 : 200);
  }

  async function search(c: Context): Promise<Response> {
    const text = c.req.query("q")?.trim() ?? "";
    const requestId = requestIdIn(text);
    if (requestId) return c.redirect(href({ root }, `/requests/${requestId}`));
    if (!/^key_[\da-f]{24}$/.test(text))
      return c.redirect(text ? href({ root }, "/account", { id: text }) : `${root}/`);
    const key = await gateway.read(keySchema, `/keys/${text}`);
    if (key instanceof Trouble)
      return show(c, () => ({ title: text, body: empty(key.message), isMissing: key.isMissing }));
    return c.redirect(href({ root }, "/account", { id: key.account }));
  }

  async function act(c: Context, name: string): Promise<Response> {
    const [action, fields] = [ACTIONS.get(name), await fieldsIn(c)];
    const { form, successor: _secret, ...typed } = fields;
    if (!action || !form) return c.text("This is no form of the console's.", 400);
    const succeeded = await submissions.once(form, () =>
      action(admin, fields).catch((error) => ({ text: troubleOf(error).message, isFailure: true, fields: typed })),
    );
    // The account of a key that could not be made may not exist.
    const isStray = !succeeded && fields.from === "accounts";
    return c.redirect(
      isStray
        ? href({ root }, "/accounts", { done: form })
        : href({ root }, "/account", { id: fields.account, done: form }),
      303,
    );
  }

  const pages = new Hono()
    .get("/", (c) => show(c, overview))
    .get("/errors", (c) => show(c, errors))
    .get("/errors/:id", (c) => show(c, (view) => errorGroup(view, c.req.param("id"))))
    .get("/requests", (c) => show(c, requests))
    .get("/requests/:id", (c) => show(c, (view) => request(view, c.req.param("id"))))
    .get("/accounts", (c) => show(c, accounts))
    .get("/account", (c) => (c.req.query("id") ? show(c, account) : c.redirect(`${root}/accounts`)))
    .get("/keys/:id/rotate", (c) => show(c, (view) => confirmation(view, c.req.param("id"), "rotate")))
    .get("/keys/:id/revoke", (c) => show(c, (view) => confirmation(view, c.req.param("id"), "revoke")))
    .get("/going-live", (c) => show(c, goingLive))
    .get("/changes", (c) => show(c, changes))
    .get("/search", search)
    .post("/do/:action", bodyLimit({ maxSize: MAX_FORM_BYTES }), (c) => act(c, c.req.param("action")))
    .get("/assets/:name", async (c) => {
      const asset = await assetNamed(c.req.param("name"));
      return asset ? c.body(asset.text, 200, { "content-type": asset.type }) : c.text("No such file.", 404);
    });

  return new Hono({ strict: false })
    .use(strictHeaders, onlyOperator(secret, port))
    .route(root, pages)
    .notFound((c) =>
      show(c, () => ({ title: "No such page", body: empty("Choose a section above, or search."), isMissing: true })),
    );
}
