/* Written by `derate explore --place`.
   Compile with -fdata-sections, and give this script to the linker before your own. Each variable
   bears its object's name, with _ for any sign but a letter or a digit. Your loader or start-up
   code must load or clear these sections, in whole words. */
