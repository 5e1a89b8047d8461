import { vendor } from "../vendor/name.js";
import "./style.css";

const pages = import.meta.glob("./pages/*.js");
console.log("red", vendor, FLAVOR, pages);
