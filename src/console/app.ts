import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { Me } from "../admin/schemas/answers.ts";
import { isKeyId } from "../admin/schemas/terms.ts";
import type { AdminClient } from "../admin-client/client.ts";
import { describeError } from "../admin-client/errors.ts";
import { requestIdIn } from "../admin-client/text.ts";
import { isString } from "../util/json.ts";
import { onlyOperator, strictHeaders } from "./access.ts";
import { ACTIONS, type Fields, Submissions } from "./actions.ts";
import { assetNamed } from "./assets.ts";
import { asPageError, errorNote, isUnknownRoute, PageError } from "./error.ts";
import { account, accounts } from "./pages/accounts.ts";
import { changes } from "./pages/changes.ts";
import { errorGroup, errors, requests } from "./pages/errors.ts";
import { goingLive } from "./pages/going-live.ts";
import { confirmation } from "./pages/keys.ts";
import { overview } from "./pages/overview.ts";
import { request } from "./pages/request.ts";
import { href, type Notice, type Page, type View } from "./view.ts";
import { layout } from "./views/layout.ts";
import { empty } from "./views/parts.ts";

const MAX_FORM_BYTES = 64 * 1024;

interface ConsoleOptions {
  admin: AdminClient;
  /** The gateway's, to show. */
  host: string;
  secret: string;
  port: number;
}

async function fieldsIn(c: Context): Promise<Fields> {
  const entries = Object.entries(await c.req.parseBody());
  return Object.fromEntries(entries.flatMap(([name, value]) => (isString(value) ? [[name, value]] : [])));
}

async function meOf(admin: AdminClient): Promise<Me | PageError> {
  try {
    return await admin.me();
  } catch (error) {
    if (!isUnknownRoute(error)) return asPageError(error);
  }
  // An earlier release has one admin and no journal. It does have keys, unless its admin API is off.
  return admin.listKeys({ limit: 1 }).then(
    (): Me => ({ name: "admin", role: "write", plans: [], journal: false }),
    (error) => new PageError(describeError(error)),
  );
}

export function createConsole({ admin, host, secret, port }: ConsoleOptions): Hono {
  const submissions = new Submissions();
  const root = `/${secret}`;

  async function show(c: Context, make: (view: View) => Page | Promise<Page>): Promise<Response> {
    const query = Object.fromEntries(Object.entries(c.req.query()).filter(([, value]) => value !== ""));
    const frame = {
      root,
      host,
      path: c.req.path.slice(root.length) || "/",
      notice: submissions.takeNotice(query.done),
    };
    const me = await meOf(admin);
    if (me instanceof PageError)
      return c.html(layout(frame, { title: "The gateway does not answer", body: errorNote(me) }), 502);
    const page = await make({ ...frame, admin, me, query });
    return c.html(layout({ ...frame, me }, page), page.isMissing ? 404 : 200);
  }

  async function search(c: Context): Promise<Response> {
    const text = c.req.query("q")?.trim() ?? "";
    const requestId = requestIdIn(text);
    if (requestId) return c.redirect(href({ root }, `/requests/${requestId}`));
    if (!isKeyId(text)) return c.redirect(text ? href({ root }, "/account", { id: text }) : `${root}/`);
    const key = await admin.getKey(text).catch(asPageError);
    if (key instanceof PageError)
      return show(c, () => ({ title: text, body: empty(key.message), isMissing: key.isMissing }));
    return c.redirect(href({ root }, "/account", { id: key.account }));
  }

  async function act(c: Context, name: string): Promise<Response> {
    const action = ACTIONS.get(name);
    const fields = await fieldsIn(c);
    const { form, successor: _secret, ...typed } = fields;
    if (!action || !form) return c.text("This is no form of the console's.", 400);
    const run = (attempt: string): Promise<Notice> => action(admin, { ...fields, attempt });
    const succeeded = await submissions.once(form, () =>
      submissions
        .attempt(`${name} ${fields.account}`, form, run)
        .catch((error) => ({ text: asPageError(error).message, isFailure: true, fields: typed })),
    );
    // The account of a key that could not be made may not exist.
    if (!succeeded && fields.from === "accounts") return c.redirect(href({ root }, "/accounts", { done: form }), 303);
    // A rotation that has failed may have ended the old key, whose row then offers no second try.
    if (!succeeded && name === "rotate-key" && isKeyId(fields.key ?? ""))
      return c.redirect(href({ root }, `/keys/${fields.key}/rotate`, { account: fields.account, done: form }), 303);
    return c.redirect(href({ root }, "/account", { id: fields.account, done: form }), 303);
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
