import { type Route, route } from "../http.ts";
import { readAudit } from "./audit.ts";
import { checkRoutes } from "./can-i.ts";
import { exportConfiguration } from "./configuration/export.ts";
import { importConfiguration } from "./configuration/import.ts";
import { groupRoutes } from "./groups.ts";
import { keyRoutes } from "./keys.ts";
import { masterKeyRoutes } from "./master-key.ts";
import { getMetrics } from "./metrics.ts";
import { changeOwnership } from "./ownership.ts";
import { roleRoutes } from "./roles.ts";
import { targetRoutes } from "./targets.ts";
import { userRoutes } from "./users.ts";
import { whoAmI } from "./whoami.ts";

export const adminRoutes: Route[] = [
  route("GET", "/whoami", whoAmI),
  ...userRoutes,
  ...keyRoutes,
  ...groupRoutes,
  ...roleRoutes,
  ...targetRoutes,
  ...checkRoutes,
  route("PATCH", "/ownership", changeOwnership),
  route("GET", "/admin/audit", readAudit),
  ...masterKeyRoutes,
  route("GET", "/admin/export", exportConfiguration),
  route("POST", "/admin/import", importConfiguration),
  route("GET", "/metrics", getMetrics),
];
