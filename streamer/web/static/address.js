// The chosen symbol lives in the address, so that a link to it can be shared and the back button works.

export const linkTo = (symbol) => `#${new URLSearchParams({ symbol })}`;

export const chosenSymbol = () => new URLSearchParams(location.hash.slice(1)).get("symbol");

/** The id in a link from a message. */
export const chosenAlert = () => new URLSearchParams(location.hash.slice(1)).get("alert");
