export const ACCOUNT_STATUSES = ["active", "past_due", "suspended"] as const;
export type AccountStatus = (typeof ACCOUNT_STATUSES)[number];
