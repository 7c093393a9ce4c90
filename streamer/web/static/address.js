// The chosen symbol lives in the address, so that a link to it can be shared and the back button works.

/** `at` is a time to show the charts around. */
export const linkTo = (symbol, at) => `#${new URLSearchParams(at ? { symbol, at } : { symbol })}`;

export const chosenSymbol = () => new URLSearchParams(location.hash.slice(1)).get("symbol");

export const chosenTime = () => new URLSearchParams(location.hash.slice(1)).get("at");

/** The id in a link from a message. */
export const chosenAlert = () => new URLSearchParams(location.hash.slice(1)).get("alert");
