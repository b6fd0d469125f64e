package workload

import "math"

// skew is YCSB's Zipfian constant. The standard library's generator needs one
// above 1.
const skew = 0.99

// zipf draws ranks from 0 by the approximation of Gray et al., "Quickly
// Generating Billion-Record Synthetic Databases", as YCSB does.
type zipf struct {
	count int
	// all and firstTwo are sums of the ranks' weights.
	all, firstTwo float64
	eta           float64
}

func newZipf(count int) zipf {
	z := zipf{count: count, firstTwo: 1 + math.Pow(2, -skew)}
	// Beyond the first terms, an integral is as good as the sum.
	exact := min(count, 1000)
	for rank := range exact {
		z.all += math.Pow(float64(rank+1), -skew)
	}
	z.all += (math.Pow(float64(count)+0.5, 1-skew) - math.Pow(float64(exact)+0.5, 1-skew)) / (1 - skew)
	z.eta = (1 - math.Pow(2/float64(count), 1-skew)) / (1 - z.firstTwo/z.all)
	return z
}

// rank maps u, uniform in [0, 1), to a rank.
func (z *zipf) rank(u float64) int {
	switch share := u * z.all; {
	case share < 1:
		return 0
	case share < z.firstTwo:
		return 1
	}
	return min(int(float64(z.count)*math.Pow(z.eta*(u-1)+1, 1/(1-skew))), z.count-1)
}
