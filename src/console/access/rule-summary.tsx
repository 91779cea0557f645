import type { VNode } from "preact";
import type { Rule } from "../../contract/access.ts";

export function RuleSummary({ rules }: { rules: Rule[] }): VNode {
  return (
    <>
      {rules.map(({ effect, actions, resources }, index) => (
        <small key={index} class="rule-summary">
          {effect} {actions.map((action) => (action === "*" ? "everything" : action)).join(", ")} on{" "}
          <code>{resources.join(", ")}</code>
        </small>
      ))}
    </>
  );
}
