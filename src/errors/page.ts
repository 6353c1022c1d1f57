import { html, raw } from "hono/html";
import { groupBy } from "../util/maps.ts";
import { type Catalog, type CatalogEntry, entryType, generalCode } from "./catalog.ts";
import { type FieldError, GatewayError } from "./error.ts";
import { render } from "./render.ts";

interface Listing extends Pick<CatalogEntry, "code" | "status" | "message" | "causes" | "recovery"> {
  type: string;
}

/** The entries that a caller cannot tell apart: one name and one status in the active dialect. */
interface Group {
  lead: CatalogEntry;
  members: CatalogEntry[];
}

function groupsOf(catalog: Catalog): Group[] {
  const alike = groupBy(catalog.entries().values(), ({ status, code }) => `${status} ${code}`);
  const groups = [...alike.values()].map((members) => {
    const lead = members.find(({ id, status }) => id === generalCode(status)) ?? members[0];
    return { lead, members };
  });
  return groups.sort((a, b) => a.lead.status - b.lead.status);
}

function recoveriesOf({ members }: Group): string[] {
  return [...new Set(members.map((member) => member.recovery))].filter(Boolean);
}

function listingOf(group: Group): Listing {
  const { lead, members } = group;
  return {
    code: lead.code,
    status: lead.status,
    type: entryType(lead),
    message: lead.message,
    causes: members.flatMap((member) => member.causes),
    recovery: recoveriesOf(group).join(" "),
  };
}

export function catalogListing(catalog: Catalog): Listing[] {
  return groupsOf(catalog).map(listingOf);
}

const EXAMPLE_FIELDS = new Map<string, FieldError[]>([
  ["validation_error", [{ path: "limit", message: "Must be at most 100", in: "query" }]],
  ["body_validation_error", [{ path: "address.zip", message: "Required", in: "body" }]],
]);

function exampleOf({ lead, members }: Group, catalog: Catalog, baseUrl: string): string {
  const { id } = members.find((member) => EXAMPLE_FIELDS.has(member.id)) ?? lead;
  const options = { catalog, dialect: catalog.dialect, baseUrl, requestId: "req_01KCX4T7M2Q9ZB5R8D3WNE6HJA" };
  return JSON.stringify(render(new GatewayError(id, { fields: EXAMPLE_FIELDS.get(id) }), options).body, null, 2);
}

const STYLE = `
:root { color-scheme: light dark; --page: #fff; --text: #1c2128; --soft: #57606a; --line: #d8dee4; --well: #f6f8fa; --link: #0b5cc4 }
@media (prefers-color-scheme: dark) {
  :root { --page: #12161c; --text: #e3e8ee; --soft: #9ba7b4; --line: #2f3742; --well: #1b212a; --link: #7ab4ff }
}
* { box-sizing: border-box }
body { margin: 0 auto; max-width: 78rem; padding: 0 1rem 60vh; background: var(--page); color: var(--text);
  font: 1rem/1.55 system-ui, sans-serif; overflow-wrap: anywhere }
a { color: var(--link); text-decoration: none } a:hover { text-decoration: underline }
code, pre, h2, nav { font-family: ui-monospace, Menlo, Consolas, monospace }
header { padding: 1.5rem 0 .5rem } header p { max-width: 46rem; color: var(--soft) }
nav { columns: 19rem; margin-bottom: 2rem; font-size: .85rem; line-height: 1.9 } nav a { display: block }
nav span, h2 span, h3, .type { color: var(--soft) }
section { position: relative; display: grid; gap: 0 2rem; padding: 1.25rem 1rem; border-top: 1px solid var(--line) }
section > * { min-width: 0 } section > i { position: absolute; top: 0 }
section:has(:target) { box-shadow: inset 3px 0 var(--link) }
h2 { margin: 0; font-size: 1.1rem } h3 { margin: 1rem 0 0; font-size: .8rem; text-transform: uppercase; letter-spacing: .04em }
section p, ul { margin: .25rem 0 } ul { padding-left: 1.2rem } .type { font-size: .85rem }
pre { align-self: start; margin: 1rem 0 0; padding: .9rem; border-radius: 6px; background: var(--well); font-size: .8rem; white-space: pre-wrap }
@media (min-width: 56rem) { section { grid-template-columns: 2fr 3fr } pre { margin: 0 } }`;

/** The catalog as one page that loads nothing. Hono's `html` escapes every value put into it. */
export async function catalogPage(catalog: Catalog, baseUrl: string): Promise<string> {
  const groups = groupsOf(catalog);
  // A name goes to the first entry that is sent under it. Canonical codes, which problem+json links to, take the rest.
  const owners = new Map<string, Group>();
  for (const group of groups) if (group.lead.id === group.lead.code) owners.set(group.lead.code, group);
  for (const group of groups) if (!owners.has(group.lead.code)) owners.set(group.lead.code, group);
  for (const group of groups) for (const { id } of group.members) if (!owners.has(id)) owners.set(id, group);
  const anchors = (names: string[]) => names.map((name) => html`<i id="${name}"></i><i id="errors-${name}"></i>`);
  const link = ({ lead }: Group): string => `${lead.status}-${lead.code}`;

  const sections = groups.map((group) => {
    const { code, status, type, message, causes } = listingOf(group);
    const steps = recoveriesOf(group);
    const names = [...owners].filter(([, owner]) => owner === group).map(([name]) => name);
    const namesakes = groups.filter((other) => other !== group && other.lead.code === code);
    return html`<section><i id="${link(group)}"></i>${anchors(names)}<div>
      <h2><span>${status}</span> <a href="#${link(group)}">${code}</a></h2>
      <p class="type">${type}${namesakes.map((other) => html` · also sent as <a href="#${link(other)}">${other.lead.status}</a>`)}</p>
      <p>${message}</p>
      ${causes.length > 0 && html`<h3>Causes</h3><ul>${causes.map((cause) => html`<li>${cause}</li>`)}</ul>`}
      ${steps.length > 0 && html`<h3>Recovery</h3><ul>${steps.map((step) => html`<li>${step}</li>`)}</ul>`}
      </div><pre>${exampleOf(group, catalog, baseUrl)}</pre></section>`;
  });
  const generalCodes = Array.from({ length: 200 }, (_, index) => generalCode(400 + index));
  const unlisted = generalCodes.filter((code) => !owners.has(code));

  const page = await html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>API errors</title><link rel="icon" href="data:,"><style>${raw(STYLE)}</style></head>
<body><header><h1>API errors</h1>
<p>These are the codes of this API's error envelope. Some errors may keep an older shape unless you send
<code>Prefer: error-envelope</code>. Every answer has an <code>X-Request-Id</code> header, which an envelope repeats as
<code>request_id</code>: quote it when you ask for help. Branch on the code, never on the message. Handle a code that is not listed here by its status. This list is also
<a href="${baseUrl}/_gateway/errors.json">available as JSON</a>.</p></header>
<nav aria-label="Codes">${groups.map((group) => html`<a href="#${link(group)}"><span>${group.lead.status}</span> ${group.lead.code}</a>`)}</nav>
<main>${sections}
<section>${anchors(unlisted)}<div><h2>Any other status</h2>
<p>A status with no code of its own is sent as <code>http_</code> and its number, such as <code>http_412</code>.</p>
<h3>Recovery</h3><p>After a 4xx, correct the request. After a 5xx, retry with backoff.</p></div></section>
</main></body></html>`;
  return page.toString();
}
