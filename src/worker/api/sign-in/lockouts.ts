import type { LockoutList } from "../../../contract/sign-in.ts";
import { auditStep } from "../../access/index.ts";
import { LIFT_ALL_LOCKOUTS, liftLockoutSteps, lockoutsQuery } from "../../auth/lockout.ts";
import type { Exchange } from "../../core/exchange.ts";
import { asAdmin } from "../admin/admin.ts";
import { type PathParameters, route } from "../http.ts";

async function list(exchange: Exchange): Promise<LockoutList> {
  return { lockouts: (await asAdmin(exchange, lockoutsQuery())).found };
}

async function lift(exchange: Exchange, { address }: PathParameters): Promise<void> {
  const { caller } = await asAdmin(exchange);
  await exchange.runtime.db.commit([
    ...(address === undefined ? [LIFT_ALL_LOCKOUTS] : liftLockoutSteps(address)),
    auditStep(exchange, caller, { kind: "admin", action: "lockout.lift", target: address ?? "all" }),
  ]);
}

export const lockoutRoutes = [
  route("GET", "/admin/lockouts", list),
  route("DELETE", "/admin/lockouts", lift),
  route("DELETE", "/admin/lockouts/:address", lift),
];
