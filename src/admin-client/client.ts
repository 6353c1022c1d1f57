import type * as z from "zod/mini";
import * as answers from "../admin/schemas/answers.ts";
import { type Contract, contract } from "../admin/schemas/contract.ts";
import { type EvidencePage, evidencePage } from "../admin/schemas/evidence.ts";
import type * as inputs from "../admin/schemas/inputs.ts";
import { isDotSegment } from "../admin/schemas/terms.ts";
import { ApiError, type CallOptions, type Client, createClient } from "../client/index.ts";
import { isObject } from "../util/json.ts";
import { UnreadableAnswer, unreachable } from "./errors.ts";

const MAX_PAGES = 100_000;
const TIMEOUT_MS = 60_000;
/** For a write that does no harm when it is sent twice. */
const REPEATABLE = { idempotencyKey: true };

/** Any text may stand for an enum's value. The gateway is the judge of it, and a later one may know more. */
type Widened<Value> = Value extends string ? string : Value;
type Sent<Schema> = { [Name in keyof z.input<Schema>]: Widened<z.input<Schema>[Name]> };
type Query = Record<string, string | number | undefined>;

export type NewKey = Sent<typeof inputs.newKey>;

function pathOf(list: string, id: string): string {
  if (isDotSegment(id)) throw new Error(`No URL can name the id "${id}". Use another.`);
  return `${list}/${encodeURIComponent(id)}`;
}

function withQuery(path: string, query: Query): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) if (value !== undefined) search.set(name, String(value));
  return search.size === 0 ? path : `${path}?${search}`;
}

function parse<Answer>(schema: z.ZodMiniType<Answer>, body: unknown): Answer {
  const result = schema.safeParse(body);
  if (!result.success) throw new UnreadableAnswer();
  return result.data;
}

/** A parsed copy would lose the members that a later release adds, and their order. So the answer itself is kept. */
function assertFits<Answer>(schema: z.ZodMiniType<Answer>, body: unknown): asserts body is Answer {
  parse(schema, body);
}

/** The admin API of one gateway, which may run an earlier or a later release. A refusal is thrown as an `ApiError`. */
export class AdminClient {
  readonly url: URL;
  readonly #client: Client;

  constructor(url: URL, token: string) {
    this.url = url;
    this.#client = createClient({ baseUrl: `${url.href.replace(/\/$/, "")}/_gateway/admin`, token, maxRetries: 2 });
  }

  me(): Promise<answers.Me> {
    return this.#call(answers.me, "/me");
  }

  createKey(json: NewKey): Promise<answers.IssuedKey> {
    // To import a key twice makes no second one.
    return this.#call(answers.issuedKey, "/keys", { json, idempotencyKey: json.key !== undefined });
  }

  listKeys(query: Sent<typeof inputs.keysQuery>): Promise<answers.KeysPage> {
    return this.#call(answers.keysPage, withQuery("/keys", query));
  }

  async getKey(id: string): Promise<answers.Key> {
    return this.#call(answers.key, pathOf("/keys", id));
  }

  async updateKey(id: string, json: Sent<typeof inputs.keyChange>): Promise<answers.Key> {
    return this.#call(answers.key, pathOf("/keys", id), { method: "PATCH", json, ...REPEATABLE });
  }

  async rotateKey(id: string, json: Sent<typeof inputs.rotation>): Promise<answers.IssuedKey> {
    // Within a grace period, each call that makes its own key makes another.
    const retries = json.key === undefined ? {} : REPEATABLE;
    return this.#call(answers.issuedKey, `${pathOf("/keys", id)}/rotate`, { json, ...retries });
  }

  async revokeKey(id: string): Promise<void> {
    await this.#send(pathOf("/keys", id), { method: "DELETE", ...REPEATABLE });
  }

  listAccounts(query: Sent<typeof inputs.accountsQuery>): Promise<answers.AccountsPage> {
    return this.#call(answers.accountsPage, withQuery("/accounts", query));
  }

  async getAccount(id: string): Promise<answers.Account> {
    return this.#call(answers.account, pathOf("/accounts", id));
  }

  async setAccount(id: string, json: Sent<typeof inputs.accountChange>): Promise<answers.AccountSettings> {
    return this.#call(answers.accountSettings, pathOf("/accounts", id), { method: "PUT", json, ...REPEATABLE });
  }

  /** The reference keeps a retry from counting twice. `attempt` names the call, so that the answer can say it was one. */
  async changeCredits(
    id: string,
    json: Required<Sent<typeof inputs.creditChange>>,
    attempt: string,
  ): Promise<answers.Balance> {
    const answer = await this.#call(answers.balance, `${pathOf("/accounts", id)}/credits`, {
      json,
      idempotencyKey: attempt,
    });
    const { retried, ...rest } = answer;
    return retried ? { ...rest, applied: true } : rest;
  }

  listRequests(query: Sent<typeof inputs.requestsQuery>): Promise<answers.RequestsPage> {
    return this.#call(answers.requestsPage, withQuery("/requests", query));
  }

  async getRequest(id: string): Promise<answers.RequestRecord> {
    return this.#call(answers.requestRecord, pathOf("/requests", id));
  }

  listGroups(query: Sent<typeof inputs.groupsQuery>): Promise<answers.GroupsPage> {
    return this.#call(answers.groupsPage, withQuery("/errors", query));
  }

  async getGroup(id: string, query: Sent<typeof inputs.groupQuery>): Promise<answers.GroupDetail> {
    return this.#call(answers.groupDetail, withQuery(pathOf("/errors", id), query));
  }

  listUsage(query: Sent<typeof inputs.usageQuery>): Promise<answers.UsagePage> {
    return this.#call(answers.usagePage, withQuery("/usage", query));
  }

  listEvidence(query: Sent<typeof inputs.evidenceQuery>): Promise<EvidencePage> {
    return this.#call(evidencePage, withQuery("/evidence", query));
  }

  listChanges(query: Sent<typeof inputs.changesQuery>): Promise<answers.ChangesPage> {
    return this.#call(answers.changesPage, withQuery("/audit", query));
  }

  /** Each operation is a method and a path, with a space between. */
  async getContract(operations: string[] = []): Promise<Contract> {
    const search = new URLSearchParams();
    for (const operation of operations) search.append("operation", operation);
    return parse(contract, await this.#send(`/contract?${search}`));
  }

  // A backup's records are parsed, so that the file has their members in one order.

  async backUpKeys(query: Sent<typeof inputs.backupQuery>): Promise<answers.SavedKeysPage> {
    return parse(answers.savedKeysPage, await this.#send(withQuery("/backup/keys", query)));
  }

  async backUpAccounts(json: Sent<typeof inputs.accountsToSave>): Promise<answers.SavedAccounts> {
    return parse(answers.savedAccounts, await this.#send("/backup/accounts", { json, ...REPEATABLE }));
  }

  listAccountIds(query: Sent<typeof inputs.backupQuery>): Promise<answers.AccountIdsPage> {
    return this.#call(answers.accountIdsPage, withQuery("/backup/accounts", query));
  }

  restore(
    json: Sent<typeof inputs.recordsToRestore>,
    query: Sent<typeof inputs.restoreQuery>,
  ): Promise<answers.Restored> {
    return this.#call(answers.restored, withQuery("/restore", query), { json, ...REPEATABLE });
  }

  async #call<Answer>(schema: z.ZodMiniType<Answer>, path: string, options?: CallOptions): Promise<Answer> {
    const body = await this.#send(path, options);
    assertFits(schema, body);
    return body;
  }

  /** Without a method, it is a POST if it has a body and else a GET. */
  async #send(path: string, options?: CallOptions): Promise<unknown> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const response = await this.#client.fetch(path, { ...options, signal, redirect: "manual" }).catch((error) => {
      throw error instanceof ApiError ? error : unreachable(this.url.origin, error);
    });
    const body: unknown = response.status === 204 ? {} : await response.json().catch(() => undefined);
    if (isObject(body) && response.headers.has("x-correlation-id")) return body;
    throw new Error(`${this.url.origin} did not answer as a gateway does. Check the address.`);
  }
}

export function connectTo(address: string, token: string): AdminClient {
  return new AdminClient(new URL(address), token);
}

type ReadPage<Page> = (cursor: string | undefined) => Promise<Page>;

/** Each page of a list in turn. */
export async function* pagesOf<Page extends answers.Paged>(read: ReadPage<Page>): AsyncIterable<Page> {
  let cursor: string | undefined;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await read(cursor);
    yield page;
    if (page.next_cursor === null) return;
    cursor = page.next_cursor;
  }
  throw new Error("The list is too long. Narrow it with --account.");
}

/** The first `most` items that a list's pages have under `member`, and the last page that was read for them. */
export async function listOf<Member extends string, Page extends answers.Paged & Record<Member, unknown[]>>(
  member: Member,
  read: ReadPage<Page>,
  most = Number.POSITIVE_INFINITY,
): Promise<{ items: Page[Member][number][]; more: boolean; lastPage?: Page }> {
  const items: Page[Member][number][] = [];
  let lastPage: Page | undefined;
  for await (lastPage of pagesOf(read)) {
    items.push(...lastPage[member]);
    if (items.length >= most) break;
  }
  return { items: items.slice(0, most), more: items.length > most || Boolean(lastPage?.next_cursor), lastPage };
}
