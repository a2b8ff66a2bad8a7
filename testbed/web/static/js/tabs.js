// The three views, with the arrow keys between them.

import { byId } from "./dom.js";

export function showTabs() {
  const tabs = [...document.querySelectorAll('[role="tab"]')];

  function open(chosen) {
    sessionStorage.setItem("tab", chosen.id);
    for (const tab of tabs) {
      tab.setAttribute("aria-selected", tab === chosen);
      tab.tabIndex = tab === chosen ? 0 : -1;
      byId(tab.getAttribute("aria-controls")).hidden = tab !== chosen;
    }
  }

  tabs.forEach((tab, index) => {
    tab.onclick = () => open(tab);
    tab.onkeydown = ({ key }) => {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (!move) return;
      const next = tabs.at((index + move) % tabs.length);
      open(next);
      next.focus();
    };
  });
  open(byId(sessionStorage.getItem("tab")) ?? tabs[0]);
}
