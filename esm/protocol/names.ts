/** A name as SQL text. */
export const quote = (name: string): string => `"${name.replaceAll('"', '""')}"`;
