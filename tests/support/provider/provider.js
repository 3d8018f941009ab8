// A real OpenID Connect provider for the tests. Its pages are bare, so that they load nothing.
// node provider.js ISSUER LISTENING_FD WARDWATCH_URL ACCOUNTS_FILE
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const [issuer, fd, wardwatch, accountsFile] = process.argv.slice(2);
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
const secret = "a secret: with +, % and /";

const provider = new Provider(issuer, {
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  clients: [
    {
      client_id: "pages",
      client_secret: secret,
      grant_types: ["authorization_code", "refresh_token"],
      redirect_uris: [`${wardwatch}/ward/sign-on/callback`],
      post_logout_redirect_uris: [`${wardwatch}/ward/sign-in`],
    },
    { client_id: "robot", client_secret: "robot", grant_types: ["client_credentials"], response_types: [] },
  ],
  claims: { openid: ["sub"], profile: ["name", "roles", "wards"] },
  pkce: { required: () => true },
  issueRefreshToken: () => true,
  rotateRefreshToken: true,
  extraTokenClaims: (_, token) => (token.clientId === "robot" ? { roles: ["read"], wards: ["Renal"] } : undefined),
  // Read each time, so that a test can remove someone.
  findAccount(_, sub) {
    const claims = JSON.parse(readFileSync(accountsFile))[sub];
    return claims && { accountId: sub, claims: () => ({ sub, ...claims }) };
  },
  renderError: (ctx, out) => (ctx.body = out),
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    resourceIndicators: {
      getResourceServerInfo: () => ({ scope: "", audience: "wardwatch", accessTokenFormat: "jwt" }),
    },
    rpInitiatedLogout: {
      logoutSource(ctx, form) {
        ctx.body = `${form}<button form="op.logoutForm" name="logout" value="yes">Leave</button>`;
      },
    },
  },
});

async function interact(request, response) {
  const { params } = await provider.interactionDetails(request, response);
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end('<form method="post"><input name="login" aria-label="Login"><button>Continue</button></form>');
  }
  const accountId = new URLSearchParams(await text(request)).get("login");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  return provider.interactionFinished(request, response, result);
}

const serve = provider.callback();
createServer((request, response) => (request.url.startsWith("/interaction/") ? interact : serve)(request, response))
  .listen({ fd: Number(fd) });
