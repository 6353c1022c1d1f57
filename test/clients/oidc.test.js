import Provider from "oidc-provider";
import * as client from "openid-client";
import { expect, test, vi } from "vitest";
import { outcomeOf, sameThroughGateway } from "./compare.js";

const GRANTS = ["urn:ietf:params:oauth:grant-type:device_code", "refresh_token"];
const SCOPE = "openid offline_access";

test("openid-client completes a device flow and a refresh against oidc-provider", async () => {
  for (const level of ["warn", "info"]) vi.spyOn(console, level).mockImplementation(() => {});
  let provider;
  const serve = (url) => {
    provider = new Provider(url, {
      clients: [
        {
          client_id: "tv",
          client_secret: "a-client-secret-1",
          grant_types: GRANTS,
          response_types: [],
          redirect_uris: [],
        },
      ],
      features: { deviceFlow: { enabled: true }, revocation: { enabled: true } },
      findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    });
    provider.proxy = true;
    return provider.callback();
  };
  const decide = async ({ user_code }, approves) => {
    const code = await provider.DeviceCode.findByUserCode(user_code.replace("-", ""));
    const grant = new provider.Grant({ clientId: "tv", accountId: "user-1" });
    grant.addOIDCScope(SCOPE);
    Object.assign(
      code,
      approves ? { accountId: "user-1", grantId: await grant.save(), scope: SCOPE } : { error: "access_denied" },
    );
    await code.save();
  };
  const drive = async (url) => {
    const connect = (secret) =>
      client.discovery(new URL(url), "tv", undefined, client.ClientSecretBasic(secret), {
        execute: [client.allowInsecureRequests],
      });
    const config = await connect("a-client-secret-1");
    const failure = (call) => outcomeOf(call, "name", "status", "error", "error_description");
    const deviceFlow = async (approves) => {
      const started = await client.initiateDeviceAuthorization(config, { scope: SCOPE });
      // The user decides only once the client has been told to keep waiting.
      provider.once("grant.error", () => decide(started, approves));
      return client.pollDeviceAuthorizationGrant(config, { ...started, interval: 0.1 });
    };
    const tokens = await deviceFlow(true);
    const refreshed = await client.refreshTokenGrant(config, tokens.refresh_token);
    const user = await client.fetchUserInfo(config, refreshed.access_token, "user-1");
    await client.tokenRevocation(config, tokens.refresh_token);
    return {
      user,
      denied: await failure(deviceFlow(false)),
      revoked: await failure(client.refreshTokenGrant(config, tokens.refresh_token)),
      badToken: await outcomeOf(client.fetchUserInfo(config, "no-such-token", "user-1"), "name", "status", "cause"),
      badSecret: await outcomeOf(
        client.refreshTokenGrant(await connect("another-secret-2"), "x"),
        "name",
        "status",
        "cause",
      ),
    };
  };
  expect(await sameThroughGateway({ serve, drive })).toMatchObject({
    user: { sub: "user-1" },
    denied: { error: "access_denied" },
    revoked: { error: "invalid_grant" },
    badToken: { status: 401, cause: [{ parameters: { error: "invalid_token" } }] },
    badSecret: { status: 401 },
  });
});
