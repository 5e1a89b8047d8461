export const vendor = "two";
