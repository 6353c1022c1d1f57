import type { IssuedKey } from "../admin/schemas/answers.ts";
import type { AdminClient } from "../admin-client/client.ts";
import { counted, noteIfNew, splitList } from "../admin-client/text.ts";
import { BoundedMap, getOrCreate } from "../util/maps.ts";
import type { Notice } from "./view.ts";

const REMEMBERED = 10_000;
/** A new key that no page has fetched is forgotten after this long. */
const NOTICE_MS = 5 * 60_000;

export type Fields = Record<string, string>;
type Action = (admin: AdminClient, fields: Fields) => Promise<Notice>;

function newKey({ key, warning }: IssuedKey, note: string | false = false): Notice {
  const sentences = ["Copy the new key now: it is not stored, and cannot be shown again.", warning, note];
  return { text: sentences.filter(Boolean).join(" "), key };
}

const createKey: Action = async (admin, { account = "", name, scopes, allowed_ips }) => {
  const addresses = splitList(allowed_ips?.trim() || undefined);
  if (addresses?.length === 0) throw new Error("The allowed addresses name none. Name one, or leave the field empty.");
  const note = await noteIfNew(admin, account);
  const issued = await admin.createKey({
    account,
    name: name || undefined,
    scopes: splitList(scopes),
    allowed_ips: addresses,
  });
  return newKey(issued, note);
};

const rotateKey: Action = async (admin, fields) => {
  const successor = fields.successor?.trim() || undefined;
  const answer = await admin.rotateKey(fields.key ?? "", { grace: fields.grace, key: successor });
  return successor ? { text: `Your key is now ${answer.id}, in place of ${fields.key}.` } : newKey(answer);
};

const disableKey: Action = async (admin, fields) => {
  const disabled = fields.disabled === "true";
  await admin.updateKey(fields.key ?? "", { disabled });
  return { text: `${fields.key} is ${disabled ? "disabled" : "enabled"}.` };
};

const revokeKey: Action = async (admin, fields) => {
  await admin.revokeKey(fields.key ?? "");
  return { text: `${fields.key} is revoked.` };
};

/** Sends only what was changed, so that an old page cannot undo what someone else has done since. */
const setAccount: Action = async (admin, { account = "", plan, status, plan_before, status_before }) => {
  if (plan === plan_before && status === status_before) return { text: "Nothing was changed." };
  await admin.setAccount(account, {
    plan: plan === plan_before ? undefined : plan || null,
    status: status === status_before ? undefined : status,
  });
  return { text: "The account is saved." };
};

/** `attempt` is the form of an earlier try that failed, if there was one, so that the credits move once. */
const changeCredits: Action = async (admin, { account = "", amount = "", reference, change, attempt = "", form }) => {
  if (!/^[1-9]\d*$/.test(amount)) throw new Error("The amount must be a whole number above zero.");
  const isRemoval = change === "remove";
  const json = { amount: Number(amount) * (isRemoval ? -1 : 1), reference: reference || attempt };
  const { credits, applied } = await admin.changeCredits(account, json, attempt);
  const balance = `The balance is ${credits.toLocaleString("en")}.`;
  const once = attempt === form ? "" : " This and the try that failed count as one.";
  if (applied !== false)
    return { text: `${isRemoval ? "Removed" : "Added"} ${counted(Number(amount), "credit")}. ${balance}${once}` };
  const cause = reference ? `The reference ${reference} had been used already` : "The earlier try had gone through";
  return { text: `${cause}, so this was not counted again. ${balance}`, isFailure: true };
};

export const ACTIONS = new Map([
  ["create-key", createKey],
  ["rotate-key", rotateKey],
  ["disable-key", disableKey],
  ["revoke-key", revokeKey],
  ["set-account", setAccount],
  ["change-credits", changeCredits],
]);

/** The forms that have been sent, so that each acts once, and its notice is shown once. */
export class Submissions {
  readonly #outcomes = new BoundedMap<string, Promise<boolean>>(REMEMBERED);
  readonly #notices = new BoundedMap<string, Notice>(REMEMBERED);

  /** For each subject whose last try failed, and may yet have gone through: the form that first tried. */
  readonly #attempts = new BoundedMap<string, string>(REMEMBERED);

  /** Runs `work` with an id that stays the same from one form to the next, until the gateway has answered. */
  async attempt(subject: string, form: string, work: (id: string) => Promise<Notice>): Promise<Notice> {
    const id = this.#attempts.get(subject) ?? form;
    try {
      const notice = await work(id);
      this.#attempts.delete(subject);
      return notice;
    } catch (error) {
      this.#attempts.set(subject, id);
      throw error;
    }
  }

  /** Runs `work` unless this form has been sent before. Says whether it succeeded. */
  once(form: string, work: () => Promise<Notice>): Promise<boolean> {
    return getOrCreate(this.#outcomes, form, async () => {
      const notice = await work();
      this.#notices.set(form, notice);
      setTimeout(() => this.#notices.delete(form), NOTICE_MS).unref();
      return !notice.isFailure;
    });
  }

  takeNotice(form = ""): Notice | undefined {
    const notice = this.#notices.get(form);
    this.#notices.delete(form);
    return notice;
  }
}
