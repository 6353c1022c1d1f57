import { ConfigError } from "../errors/config-error.ts";
import type { Settings } from "./schema.ts";
import { isStrongToken } from "./values.ts";

export interface Admin {
  name: string;
  token: string;
  role: "read" | "write";
}

/** Everyone who may use the admin API. With nobody, it is off. */
export function adminsOf(settings: Settings, adminToken: string | undefined): Admin[] {
  if (adminToken && !isStrongToken(adminToken))
    throw new ConfigError(
      "ADMIN_TOKEN",
      "is too weak; use at least 32 random characters, as from `openssl rand -hex 32`",
    );
  const admins: Admin[] = adminToken ? [{ name: "admin", token: adminToken, role: "write" }] : [];
  for (const [name, admin] of Object.entries(settings.admins ?? {})) {
    const twin = admins.find(({ token }) => token === admin.token);
    if (twin)
      throw new ConfigError(`admins.${name}.token`, `is also the token of ${twin.name}; give each admin their own`);
    admins.push({ name, ...admin });
  }
  return admins;
}
