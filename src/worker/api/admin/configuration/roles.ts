// Plans the import of roles. An existing role keeps its id, and so its sessions and what it owns.

import type { Configuration } from "../../../../contract/configuration.ts";
import { newRole, type RoleRecord, saveRolesSteps } from "../../../access/roles.ts";
import { changedRoleSettings } from "../../../auth/roles/settings.ts";
import { NameIndex, type Plan } from "./plan.ts";

/** The users and groups that the roles name must be in the plan by now. */
export function planRoles(plan: Plan, entries: Configuration["roles"], existing: RoleRecord[]): void {
  const directory = new NameIndex(existing);
  const changed = entries.flatMap((entry, index) => {
    const place = `roles.${index}.`;
    const before = directory.find(entry.name);
    const settings = changedRoleSettings(entry, before?.settings, place);
    for (const user of settings.users) plan.ownerNamed(`${place}users`, user);
    for (const group of settings.groups) plan.groupNamed(`${place}groups`, group);
    const role = before ? { ...before, settings } : newRole(entry.name, settings);
    directory.add(role);
    return plan.compare("role", role.name, before?.settings, settings) ? role : [];
  });
  plan.steps.push(...saveRolesSteps(changed));
}
