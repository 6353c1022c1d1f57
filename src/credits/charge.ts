import { refusal, retryLater } from "../errors/error.ts";
import { callWithOneRetry, type Defer, retryInBackground } from "../storage/calls.ts";
import type { Charge } from "../storage/ledger.ts";

export interface LedgerClient {
  reserve(charge: Charge): Promise<{ reserved: boolean; credits: number }>;
  settle(charge: Charge, succeeded: boolean): Promise<void>;
  defer: Defer;
  /** Called when a settlement could not be delivered at all. */
  unsettled(succeeded: boolean, error: unknown): void;
}

/** Reserves the cost, runs `work`, and keeps the credits only if it answers below 400. */
export async function withCharge<T extends { status: number }>(
  link: LedgerClient,
  charge: Charge,
  work: () => Promise<T>,
): Promise<T> {
  const settle = (succeeded: boolean): Promise<void> =>
    retryInBackground(
      () => link.settle(charge, succeeded),
      link.defer,
      (error) => link.unsettled(succeeded, error),
    );

  const { reserved, credits } = await callWithOneRetry(() => link.reserve(charge)).catch((error) => {
    // The reservation may have been made, and only its reply lost.
    link.defer(settle(false));
    throw retryLater("service_unavailable", 1000, {
      message: "The account's credits could not be checked.",
      note: String(error),
    });
  });
  if (!reserved) {
    const message = `This request costs ${charge.cost} and the account's balance is ${credits}.`;
    throw refusal("insufficient_credits", { message, details: { balance: credits, cost: charge.cost } });
  }
  let succeeded = false;
  try {
    const answer = await work();
    succeeded = answer.status < 400;
    return answer;
  } finally {
    // Before the answer leaves, so that a crash cannot hand out a success that is then refunded.
    await settle(succeeded);
  }
}
