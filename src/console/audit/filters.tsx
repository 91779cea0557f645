import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { AuditFilter, AuditKind } from "../../contract/access.ts";
import { binderOf } from "../lib/draft.ts";
import { refresh } from "../lib/resource.ts";
import { link, navigate } from "../lib/router.ts";
import { Button, LinkButton } from "../ui/button.tsx";
import { SelectField, TextField } from "../ui/fields.tsx";

export const KIND_NAMES: Record<AuditKind, string> = {
  admin: "Admin",
  change: "Change",
  login: "Sign-in",
  failure: "Failure",
  denial: "Denial",
};

/** As typed: `from` and `to` are days in the reader's time zone, both included. */
type Filter = Record<"kind" | "actor" | "action" | "target" | "ip" | "from" | "to", string>;

export function readFilter(query: URLSearchParams): Filter {
  const text = (name: keyof Filter): string => query.get(name)?.trim() ?? "";
  return {
    kind: text("kind"),
    actor: text("actor"),
    action: text("action"),
    target: text("target"),
    ip: text("ip"),
    from: text("from"),
    to: text("to"),
  };
}

export function apiFilter({ from, to, ...rest }: Filter): AuditFilter {
  // An invalid date is sent unchanged, and the server's error says what is wrong with it.
  const instant = (day: string, time: string): string => new Date(`${day}T${time}`).toJSON() ?? day;
  const all = { ...rest, since: instant(from, "00:00"), until: instant(to, "23:59:59.999") };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value));
}

export function Filters({ applied }: { applied: Filter }): VNode {
  const [draft, setDraft] = useState(applied);
  useEffect(() => setDraft(applied), [JSON.stringify(applied)]);
  const bind = binderOf<Filter>({ value: draft, onChange: setDraft });

  function apply(event: Event): void {
    event.preventDefault();
    navigate(link(["audit"], draft));
    refresh();
  }

  return (
    <form class="filters" aria-label="Filters" onSubmit={apply}>
      <SelectField label="Kind" options={[["", "Any"], ...Object.entries(KIND_NAMES)]} {...bind("kind")} />
      <TextField label="Actor" {...bind("actor")} />
      <TextField label="Action starts with" {...bind("action")} />
      <TextField label="Target starts with" {...bind("target")} />
      <TextField label="Address" {...bind("ip")} />
      <TextField label="From" type="date" {...bind("from")} />
      <TextField label="To" type="date" {...bind("to")} />
      <div class="row">
        <Button submit icon="search">
          Filter
        </Button>
        {Object.values(applied).some(Boolean) && (
          <LinkButton kind="quiet" href={link(["audit"])}>
            Clear
          </LinkButton>
        )}
      </div>
    </form>
  );
}
