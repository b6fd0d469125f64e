// Package tuple builds keys of strings and integers that sort as the tuples do.
//
// A key is its elements joined with +. No element is the start of another, so
// the first few elements of a key are a prefix for exactly the keys that have
// them. Strings sort by their bytes, and before all integers.
//
// The encoding never changes. A string is a slash, its bytes and a zero byte,
// with 0x01 0x01 for a zero and 0x01 0x02 for a one. An integer is a letter for
// its number of digits, and those digits: a is one and s is 19. For a negative
// integer Z is one and H is 19, and each digit is taken from 9. So no integer
// has a brace, and a {tag} in a string places the key as it does any other.
package tuple
