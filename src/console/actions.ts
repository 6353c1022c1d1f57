import type { AdminCall } from "../admin-client/client.ts";
import { counted, splitList } from "../cli/command.ts";
import { accountPath, noteIfNew } from "../cli/manage/shown.ts";
import type { JsonObject } from "../util/json.ts";
import { isString } from "../util/json.ts";
import { Trouble } from "./error.ts";
import type { Notice } from "./view.ts";

export type Fields = Record<string, string>;
type Action = (admin: AdminCall, fields: Fields) => Promise<Notice>;

function keyPath({ key = "" }: Fields): string {
  return `/keys/${encodeURIComponent(key)}`;
}

function newKey({ key, warning }: JsonObject, note: string | false = false): Notice {
  const sentences = ["Copy the new key now: it is not stored, and cannot be shown again.", warning, note];
  return { text: sentences.filter(isString).join(" "), key: String(key) };
}

const createKey: Action = async (admin, { account = "", name, scopes, allowed_ips }) => {
  const note = await noteIfNew(admin, account);
  const terms = {
    name: name || undefined,
    scopes: splitList(scopes),
    allowed_ips: splitList(allowed_ips || undefined),
  };
  return newKey(await admin("POST", "/keys", { account, ...terms }), note);
};

const rotateKey: Action = async (admin, fields) => {
  const successor = fields.successor?.trim() || undefined;
  const answer = await admin("POST", `${keyPath(fields)}/rotate`, { grace: fields.grace, key: successor });
  return successor ? { text: `Your key is now ${answer.id}, in place of ${fields.key}.` } : newKey(answer);
};

const disableKey: Action = async (admin, fields) => {
  const disabled = fields.disabled === "true";
  await admin("PATCH", keyPath(fields), { disabled }, true);
  return { text: `${fields.key} is ${disabled ? "disabled" : "enabled"}.` };
};

const revokeKey: Action = async (admin, fields) => {
  await admin("DELETE", keyPath(fields), undefined, true);
  return { text: `${fields.key} is revoked.` };
};

/** Sends only what was changed, so that an old page cannot undo what someone else has done since. */
const setAccount: Action = async (admin, { account, plan, status, plan_before, status_before }) => {
  if (plan === plan_before && status === status_before) return { text: "Nothing was changed." };
  const changes = {
    plan: plan === plan_before ? undefined : plan || null,
    status: status === status_before ? undefined : status,
  };
  await admin("PUT", accountPath(account), changes, true);
  return { text: "The account is saved." };
};

const changeCredits: Action = async (admin, { account, amount = "", reference, change, form }) => {
  if (!/^[1-9]\d*$/.test(amount)) throw new Trouble("The amount must be a whole number above zero.");
  const isRemoval = change === "remove";
  const json = { amount: Number(amount) * (isRemoval ? -1 : 1), reference: reference || form };
  const { credits, applied } = await admin("POST", `${accountPath(account)}/credits`, json, true);
  if (applied === false && reference)
    throw new Trouble(`The reference ${reference} had been used already, so nothing was changed.`);
  return {
    text: `${isRemoval ? "Removed" : "Added"} ${counted(Number(amount), "credit")}. The balance is ${Number(credits).toLocaleString("en")}.`,
  };
};

export const ACTIONS = new Map(
  Object.entries({
    "create-key": createKey,
    "rotate-key": rotateKey,
    "disable-key": disableKey,
    "revoke-key": revokeKey,
    "set-account": setAccount,
    "change-credits": changeCredits,
  }),
);
