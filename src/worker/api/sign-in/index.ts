import type { Route } from "../http.ts";
import { entranceRoutes } from "./entrance.ts";
import { identityRoutes } from "./identities.ts";
import { lockoutRoutes } from "./lockouts.ts";
import { mappingRuleRoutes } from "./mapping-rules.ts";
import { providerRoutes } from "./providers.ts";
import { sessionRoutes } from "./sessions.ts";
import { shareLinkRoutes } from "./share-links.ts";

export const signInRoutes: Route[] = [
  ...entranceRoutes,
  ...sessionRoutes,
  ...providerRoutes,
  ...mappingRuleRoutes,
  ...identityRoutes,
  ...lockoutRoutes,
  ...shareLinkRoutes,
];
