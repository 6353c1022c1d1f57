import { refusal, retryLater } from "../../errors/error.ts";
import type { IdempotentAttempt } from "../../request/origin-handler.ts";
import { denialError } from "../../request/refuse.ts";
import type { Defer } from "../../storage/calls.ts";
import type { Charge, ReserveResult } from "../../storage/limiter/ledger.ts";
import { sleep } from "../../util/time.ts";

/** Credits that another request holds only provisionally are back within these pauses, if they come back. */
const CONTENDED_PAUSES_MS = [100, 300, 700];

export interface LedgerClient {
  reserve(charge: Charge): Promise<ReserveResult>;
  /** Never rejects. After a failure it goes on trying in the background. */
  settle(charge: Charge, succeeded: boolean): Promise<void>;
  defer: Defer;
}

/** Sets the cost aside, or throws why it cannot be. */
export async function reserveCharge(ledger: LedgerClient, charge: Charge): Promise<void> {
  const reserve = (): Promise<ReserveResult> =>
    ledger.reserve(charge).catch((error) => {
      // The reservation may have been made, and only its reply lost.
      ledger.defer(ledger.settle(charge, false));
      throw retryLater("service_unavailable", 1000, {
        message: "The account's credits could not be checked.",
        note: String(error),
      });
    });
  let result = await reserve();
  for (const pause of CONTENDED_PAUSES_MS) {
    if (result.reserved || !result.provisional) break;
    result = await sleep(pause).then(reserve);
  }
  if (result.denied) throw denialError(result.denied);
  if (result.reserved) return;
  const message = `This request costs ${charge.cost} and the account's balance is ${result.credits}.`;
  throw refusal("insufficient_credits", { message, details: { balance: result.credits, cost: charge.cost } });
}

/**
 * Runs `work` under a reserved charge, and keeps the credits only if it answers below 400. The charge is settled before
 * the answer leaves, so that a crash cannot hand out a success that is then refunded: here, or by `attempt`'s owner.
 */
export async function withCharge<T extends { status: number }>(
  ledger: LedgerClient,
  charge: Charge,
  work: () => Promise<T>,
  attempt?: Pick<IdempotentAttempt, "settling">,
  priced: (answer: T) => Charge = () => charge,
): Promise<T> {
  let [succeeded, final] = [false, charge];
  try {
    const answer = await work();
    succeeded = answer.status < 400;
    if (succeeded) final = priced(answer);
    return answer;
  } finally {
    const settling = ledger.settle(final, succeeded);
    if (succeeded && attempt) attempt.settling = settling;
    else await settling;
  }
}
