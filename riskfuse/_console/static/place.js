// The page's address holds what it shows, so that Back works and a link can be passed to a colleague.

export const place = () => ({ view: "blocks", ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) });

const address = (changes) =>
  `#${new URLSearchParams(Object.entries({ ...place(), ...changes }).filter(([, value]) => value))}`;

export function go(changes, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", address(changes));
  dispatchEvent(new Event("popstate"));
}
