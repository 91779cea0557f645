import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { link, usePlace } from "../lib/router.ts";
import { signOut, useSession } from "../session/session.ts";
import { Button } from "../ui/button.tsx";
import { Icon } from "../ui/icon.tsx";
import { Brand } from "./brand.tsx";
import type { Section } from "./sections.tsx";
import { ThemeButton } from "./theme.tsx";

/** On a phone it is a bar at the top, which unfolds. */
export function Sidebar({ sections, current }: { sections: Section[]; current: Section | undefined }): VNode {
  const person = useSession();
  const [unfolded, setUnfolded] = useState(false);
  useEffect(() => setUnfolded(false), [usePlace()]);

  return (
    <header class={unfolded ? "sidebar unfolded" : "sidebar"}>
      <div class="row spread">
        <a href={link([])}>
          <Brand />
        </a>
        <button
          type="button"
          class="button quiet square unfold"
          aria-label="Menu"
          aria-expanded={unfolded}
          onClick={() => setUnfolded(!unfolded)}
        >
          <Icon name={unfolded ? "close" : "menu"} />
        </button>
      </div>
      <nav aria-label="Main">
        {sections.map(
          ({ segment, menu }) =>
            menu && (
              <a
                key={segment}
                href={link([segment])}
                aria-current={segment === current?.segment ? "page" : undefined}
              >
                <Icon name={menu.icon} />
                {menu.text}
              </a>
            ),
        )}
      </nav>
      <footer>
        <a
          class="account"
          href={link(["account"])}
          title={person.name}
          aria-label={`Account of ${person.name}`}
        >
          <span class="avatar">{person.name[0]}</span>
          <span>{person.name}</span>
        </a>
        <ThemeButton />
        {person.authenticated && <Button kind="quiet" icon="leave" label="Sign out" onClick={signOut} />}
      </footer>
    </header>
  );
}
