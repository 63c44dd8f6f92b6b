// SPDX-License-Identifier: GPL-2.0
/* Built against an installation. */
#include <cstdio>
#include <syncobj.hpp>

int main()
{
	try {
		syncobjxx::guarded<int> counter(syncobjxx::anonymous);
		auto tx = counter.lock();

		printf("%d\n", ++tx.edit(*tx));
	} catch (const std::system_error &error) {
		puts(error.code().message().c_str());
	}
}
