import { MappingRules, type Preview, PreviewRequest } from "../../../contract/sign-in.ts";
import { auditStep } from "../../access/index.ts";
import { mapClaims } from "../../auth/oidc/mapping.ts";
import { providerQuery } from "../../auth/oidc/providers.ts";
import { checkMappingRules, replaceRulesSteps, rulesQuery } from "../../auth/oidc/rules.ts";
import type { Exchange } from "../../core/exchange.ts";
import { asAdmin, requireKnown } from "../admin/admin.ts";
import { parseBody, route } from "../http.ts";

async function list(exchange: Exchange): Promise<MappingRules> {
  return { rules: (await asAdmin(exchange, rulesQuery())).found };
}

async function replace(exchange: Exchange): Promise<MappingRules> {
  const { caller, body } = await asAdmin(exchange);
  const { rules } = parseBody(MappingRules, body);
  await requireKnown(
    exchange,
    "rules",
    "group",
    rules.flatMap(({ groups }) => groups),
  );
  await exchange.runtime.db.commit([
    ...replaceRulesSteps(rules),
    auditStep(exchange, caller, { kind: "admin", action: "mapping-rules.update", detail: { rules } }),
  ]);
  return { rules };
}

async function preview(exchange: Exchange): Promise<Preview> {
  const { body, found: saved } = await asAdmin(exchange, rulesQuery());
  const { provider, claims, rules = saved } = parseBody(PreviewRequest, body);
  checkMappingRules(rules);
  return mapClaims(
    claims,
    provider === null ? null : await exchange.runtime.db.read(providerQuery(provider)),
    rules,
  );
}

export const mappingRuleRoutes = [
  route("GET", "/admin/mapping-rules", list),
  route("PUT", "/admin/mapping-rules", replace),
  route("POST", "/admin/mapping-rules/preview", preview),
];
