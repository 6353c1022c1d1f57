// Why an import is refused. The command line tells these apart, so they must stay word for word.
export const KEY_EXISTS = "This key exists already.";
export const KEY_REVOKED = "This key was revoked, and cannot be used again.";
export const KEY_TAKEN = "This key belongs to another account.";
