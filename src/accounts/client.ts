import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { refuseDenied } from "../request/refuse.ts";
import { type Bindings, limiterFor } from "../storage/bindings.ts";
import { callWithOneRetry, callWithTimeout } from "../storage/calls.ts";
import type { ChangedCredits, Charge, CreditChange, ReserveResult } from "../storage/limiter/ledger.ts";
import type { AccountUsage, Limiter, Logged } from "../storage/limiter/limiter.ts";
import type { CallerRevisions, Denial, Notice } from "../storage/limiter/notices.ts";
import type { AuditEntry } from "../storage/limiter/outbox.ts";
import type { RestoredHoldings, SavedHoldings, SavedTopUp, Snapshot } from "../storage/limiter/snapshot.ts";
import { messageOf } from "../util/text.ts";

export function accountObjectName(account: string): string {
  return `account:${account}`;
}

/** Calls to the Durable Object of one account. Each that is safe to repeat gets a second try, unless it says otherwise. */
export class AccountClient {
  readonly #env: Bindings;
  readonly #name: string;

  constructor(env: Bindings, account: string) {
    this.#env = env;
    this.#name = accountObjectName(account);
  }

  #object(): DurableObjectStub<Limiter> {
    return limiterFor(this.#env, this.#name);
  }

  usage(caller?: CallerRevisions): Promise<AccountUsage> {
    return callWithOneRetry<AccountUsage>(async () => this.#object().usage(caller));
  }

  /** What the object knows against a caller. It is asked once, since a request is waiting that can do without. */
  async denial(caller?: CallerRevisions): Promise<Denial | undefined> {
    const { denied } = await callWithTimeout<AccountUsage>(async () => this.#object().usage(caller));
    return denied;
  }

  reserve(charge: Charge, caller?: CallerRevisions): Promise<ReserveResult> {
    return callWithOneRetry<ReserveResult>(async () => this.#object().reserve(charge, caller));
  }

  /** Makes a reservation last longer. It has one try, since another will follow. */
  async renew(charge: Charge): Promise<void> {
    await callWithTimeout<ReserveResult>(async () => this.#object().reserve(charge));
  }

  /** One try with no timeout, for `retryInBackground`. */
  async settle(charge: Charge, succeeded: boolean): Promise<void> {
    await this.#object().settle(charge, succeeded);
  }

  /** One try with no timeout, for `retryInBackground`. */
  async notify(notice: Notice): Promise<void> {
    await this.#object().notify(notice);
  }

  async changeCredits(change: CreditChange, entry: AuditEntry): Promise<ChangedCredits & Logged> {
    const { amount, reference } = change;
    // Only a reference makes the call safe to repeat.
    const call = reference === undefined ? callWithTimeout : callWithOneRetry;
    try {
      return await call<ChangedCredits & Logged>(async () => this.#object().changeCredits(change, entry));
    } catch (error) {
      // During a deploy the object may be an older one, which can only add.
      if (amount < 0 || !/does not implement/.test(messageOf(error))) throw error;
      const credits = await call(async () => this.#object().topUp(amount, reference));
      return credits === undefined ? { credits: 0, outcome: "too_large" } : { credits, outcome: "applied" };
    }
  }

  snapshot(after?: string): Promise<Snapshot> {
    return callWithOneRetry<Snapshot>(async () => this.#object().snapshot(after));
  }

  restoreHoldings(holdings: SavedHoldings, isDryRun: boolean, entry: AuditEntry): Promise<RestoredHoldings & Logged> {
    return callWithOneRetry<RestoredHoldings>(async () => this.#object().restoreHoldings(holdings, isDryRun, entry));
  }

  restoreTopUps(topUps: SavedTopUp[], backup: string | undefined): Promise<void> {
    return callWithOneRetry(async () => this.#object().restoreTopUps(topUps, backup));
  }
}

/**
 * Asks the account's object whether the caller has been revoked or suspended a moment ago. It is for a request that is
 * about to be served without the call that would have told.
 */
export async function confirmCaller(ctx: RequestContext): Promise<void> {
  const { caller, env } = ctx;
  if (!caller?.identity || caller.isConfirmed) return;
  const account = new AccountClient(env, caller.identity.account);
  const denial = await account
    .denial(caller.revisions)
    .catch((error) => logEvent(ctx, "warn", "limiter_unreachable", {}, error));
  caller.isConfirmed = true;
  if (denial) refuseDenied(ctx, denial);
}
