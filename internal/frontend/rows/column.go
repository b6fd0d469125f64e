package rows

import (
	"fmt"
	"strings"
	"unicode"
)

// fold removes what people vary when they write a column's name.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || r == '_' || r == '-' || unicode.Is(unicode.Cf, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// matches returns the places of the names that stand for want. An exact match
// outranks the others.
func matches(names []string, want string) (places []int) {
	for i, name := range names {
		if name == want {
			places = append(places, i)
		}
	}
	if len(places) > 0 {
		return places
	}
	want = fold(want)
	for i, name := range names {
		if want != "" && fold(name) == want {
			places = append(places, i)
		}
	}
	return places
}

// column returns the place of the one name that stands for want.
func column(names []string, want string) (int, error) {
	switch places := matches(names, want); len(places) {
	case 0:
		return 0, fmt.Errorf("there is no %q among %s", want, list(names))
	case 1:
		return places[0], nil
	default:
		return 0, fmt.Errorf("%q is ambiguous: it names both column %d and column %d", want, places[0]+1, places[1]+1)
	}
}

func list(names []string) string { return fmt.Sprintf("%.40q", names[:min(len(names), 20)]) }
