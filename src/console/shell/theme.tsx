import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { Button } from "../ui/button.tsx";

const STORAGE_KEY = "varve-theme";

function systemTheme(): string {
  return matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
}

export function applyTheme(): void {
  document.documentElement.dataset.theme = localStorage.getItem(STORAGE_KEY) ?? "system";
}

export function ThemeButton(): VNode {
  const [theme, setTheme] = useState(localStorage.getItem(STORAGE_KEY) ?? systemTheme());
  const other = theme === "dark" ? "light" : "dark";

  function change(): void {
    // Choosing what the system has means following it again.
    if (other === systemTheme()) localStorage.removeItem(STORAGE_KEY);
    else localStorage.setItem(STORAGE_KEY, other);
    applyTheme();
    setTheme(other);
  }

  return (
    <Button
      kind="quiet"
      icon={other === "dark" ? "moon" : "sun"}
      label={`Use the ${other} theme`}
      onClick={change}
    />
  );
}
