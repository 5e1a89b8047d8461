export const vendor = "one red";
