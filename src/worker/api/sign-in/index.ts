import type { Route } from "../http.ts";
import { identityRoutes } from "./identities.ts";
import { lockoutRoutes } from "./lockouts.ts";
import { mappingRuleRoutes } from "./mapping-rules.ts";
import { providerRoutes } from "./providers.ts";
import { sessionRoutes } from "./sessions.ts";
import { shareLinkRoutes } from "./share-links.ts";
import { signInOutRoutes } from "./sign-in-out.ts";

export const signInRoutes: Route[] = [
  ...signInOutRoutes,
  ...sessionRoutes,
  ...providerRoutes,
  ...mappingRuleRoutes,
  ...identityRoutes,
  ...lockoutRoutes,
  ...shareLinkRoutes,
];
