import type { Plan } from "../config/schema.ts";
import type { AccountNotice, CallerRevisions } from "../storage/limiter/notices.ts";
import type { KeyRecord } from "./records.ts";

/** What a key, a JWT or a custom check proved. */
export interface Identity {
  account: string;
  keyId?: string;
  /** Tells apart the issuers of JWTs, whose subjects may be equal by chance. */
  issuer?: string;
  scopes: string[];
  /** Unset where the caller may act for any tenant. */
  tenants?: string[];
}

export interface Caller {
  /** The SHA-256 of the token. */
  hash: string;
  /** Unset in `format` mode, where the origin is the judge. */
  identity?: Identity;
  planName?: string;
  plan?: Plan;
  /** Names the token within its account, for limits by key. A JWT has none, since each refresh is a new token. */
  subject?: string;
  /** The key's own, in place of its plan's. */
  rateLimit?: KeyRecord["rateLimit"];
  /** Of the records that this isolate judged the caller by. */
  revisions?: CallerRevisions;
  /** The account's record, where it has one. */
  account?: AccountNotice;
  /** The account's object has been asked during this request, and knows nothing against the caller. */
  isConfirmed?: boolean;
  /** Under `format`, the hashes of a repeated cookie's other values. The origin may take any of them. */
  aliases?: string[];
}
